"""Pre-training the S-CNN: naming the type and level of a synthesised distortion."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from accelerate import Accelerator
from PIL import Image
from torch import Tensor, nn
from torch.nn import functional

from ..convert.scnn import save_scnn
from ..data.synthetic.distortions import distort
from ..files import new_folder, write_json
from ..models.errors import InputError
from ..models.scnn import SCNN_WIDTHS, Scnn
from .config.parsing import changed, check_known
from .config.schema import Settings
from .engine.agreement import require_same_data
from .engine.loop import train
from .engine.phase import Phase, Terms
from .engine.runtime import Run
from .engine.stream import claim, finished_results, new_processor
from .inputs.batches import Sampler, random_crops
from .inputs.examples import Images
from .inputs.tasks import load_stream
from .reports.results import provenance

_FIVE_LEVELS = ("gaussian_blur", "white_noise", "jpeg", "jpeg2000", "low_contrast", "pink_noise", "dithering")
CLASSES = (
    *((name, strength) for name in _FIVE_LEVELS for strength in (0.0, 0.25, 0.5, 0.75, 1.0)),
    *((name, strength) for name in ("overexposure", "underexposure") for strength in (0.25, 0.75)),
)


@dataclass
class ScnnOptions:
    least_rating: float = 3.8  # a photo that is rated lower already has a distortion of its own
    validation_batches: int = 8


class ScnnClassifier(nn.Module):
    def __init__(self, widths: list[int], hidden: int = 256) -> None:
        super().__init__()
        self.scnn = Scnn(widths)
        layers = [(nn.Conv2d(inputs, hidden, 1), nn.BatchNorm2d(hidden), nn.ReLU()) for inputs in (widths[-1], hidden)]
        self.head = nn.Sequential(*layers[0], *layers[1], nn.Flatten(), nn.Linear(hidden, len(CLASSES)))

    def forward(self, crops: Tensor) -> Tensor:
        return self.head(self.scnn(crops)[-1].mean((2, 3), keepdim=True)).float()


def _batches(run: Run, photos: list[Images], size: int, name: str) -> Any:
    sampler = Sampler([(photos, size)], run.seed(name))

    def batch(step: int) -> tuple[Tensor, Tensor]:
        crops, labels = [], []
        for place, (_, example) in run.own_share(list(enumerate(sampler.rows(step)))):
            rng = np.random.default_rng((*run.seed(name), step, place))
            if (pixels := run.pictures.get(example)) is not None:
                labels.append(int(rng.integers(len(CLASSES))))
                crop = Image.fromarray(random_crops(pixels, run.crop_size, 1, rng)[0].permute(1, 2, 0).numpy())
                crops.append(torch.from_numpy(np.array(distort(crop, *CLASSES[labels[-1]], rng))).permute(2, 0, 1))
        return run.processor.collate([torch.stack(crops)]).pixel_values[0], torch.tensor(labels)

    return batch


def train_scnn(settings: Settings, output: Path, accelerator: Accelerator, command: str) -> dict[str, Any]:
    """Writes the S-CNN to `output/model`. The stream's sets give the photos."""
    started, options = time.monotonic(), changed(ScnnOptions(), settings.method, "method")
    check_known(settings.model, ["scnn_widths"], "model")
    check_known(settings.phases, ["network"], "phases")
    if "network" not in settings.phases:
        raise InputError("phases: the S-CNN needs a phase named network")
    tasks, _ = load_stream(settings)
    require_same_data((each for task in tasks for each in task.sets), accelerator)
    photos = {
        part: [
            images.select(np.flatnonzero(images.ratings >= options.least_rating))
            for task in tasks
            for images in task.part(part)
        ]
        for part in ("train", "validation")
    }
    if empty := [part for part, sets in photos.items() if not any(sets)]:
        raise InputError(f"method.least_rating: no {empty[0]} photo is rated {options.least_rating} or more")
    claim(output, settings, accelerator)
    if finished := finished_results(output):
        return finished

    run, phase = Run(settings, accelerator, new_processor(settings), output / "resume"), settings.phases["network"]
    run.reseed("build")
    model = ScnnClassifier(settings.model.get("scnn_widths", SCNN_WIDTHS)).to(run.device)
    held_out = _batches(run, photos["validation"], phase.batch_size, "validation")

    def loss(batch: tuple[Tensor, Tensor]) -> Terms:
        with run.autocast():
            logits = model(batch[0].to(run.device))
        return {"cross-entropy": functional.cross_entropy(logits, batch[1].to(run.device))}

    @torch.no_grad()
    def tally() -> list[int]:
        batches = map(held_out, range(options.validation_batches))
        right = torch.cat([model(crops.to(run.device)).argmax(1).cpu() == labels for crops, labels in batches])
        return accelerator.reduce(torch.tensor([right.sum(), len(right)], device=run.device)).tolist()

    steps = phase.steps_per_epoch or max(1, sum(map(len, photos["train"])) // phase.batch_size)
    batches = _batches(run, photos["train"], phase.batch_size, "network")
    norms: list[nn.Module] = [each for each in model.modules() if isinstance(each, nn.BatchNorm2d)]
    trained = list(model.parameters())
    train(
        run,
        Phase("network", phase, model, trained, steps, batches, loss, norms=norms, validate=lambda: tally()[0]),
    )

    right, crops = tally()
    results = provenance("recipe", command, run, time.monotonic() - started)
    results["validation"] = {"accuracy": right / crops, "crops": crops, "classes": len(CLASSES)}
    if accelerator.is_main_process:
        if not (output / "model").is_dir():
            with new_folder(output / "model") as draft:
                save_scnn(model.scnn, draft, origin=f"Trained on synthesised distortions by `{command}`.")
        write_json(output / "results.json", results)
    accelerator.wait_for_everyone()
    return results
