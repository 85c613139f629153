"""`hf_ciqa.learn`."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from datasets import DatasetDict

from ..data.load import load_dataset
from ..data.rated_rows import UNSPLIT
from ..data.splits import hold_out
from ..files import StrPath
from ..models.errors import InputError
from .fine_tuning import FineTuning
from .inputs.examples import Images
from .inputs.tasks import Task, rated_set
from .methods.base import SAMPLE_SIZE, Scored
from .reports.results import set_results

logger = logging.getLogger(__name__)
FEWEST = {"train": 20, "validation": 5}
_HELD_SHARE, _MOST_HELD = 0.2, 500
_LEAST_SPREAD = 0.4


def _train_and_validation(parts: DatasetDict, where: object, seed: int) -> DatasetDict:
    """The data's own parts where it has them. A test part is never touched."""
    rated = parts.get("train", parts.get(UNSPLIT))
    count, needed = len(rated or ()) + len(parts.get("validation", ())), sum(FEWEST.values())
    if rated is None or count < needed:
        raise InputError(f"{where}: too few rated images to learn from: {count}, and at least {needed} are needed")
    if "validation" in parts:
        return DatasetDict(train=rated, validation=parts["validation"])
    train, validation = hold_out(rated, min(_HELD_SHARE, _MOST_HELD / count), seed)
    return DatasetDict(train=train, validation=validation)


def _on_the_models_scale(images: Images, known: Scored) -> Images:
    """Ratings shifted and stretched to the scores that these images had, so that 2, 3 and 4 keep their meaning."""
    stretch = max(known.scores.std(), _LEAST_SPREAD) / images.ratings.std()
    shift = known.scores.mean() - stretch * images.ratings.mean()
    examples = [replace(e, rating=e.rating * stretch + shift, spread=e.spread * stretch) for e in images.examples]
    return replace(images, examples=examples)


def learn(
    data: Any,
    output: StrPath,
    *,
    model: StrPath = "lwf-kg-r18",
    name: str | None = None,
    tune_backbone: bool = False,
    seed: int = 0,
    device: Any = None,
    **data_options: Any,
) -> dict[str, Any]:
    """Teach an LwF-KG or LIQA checkpoint new rated images, and write the result to the new folder `output`.

    `data` and `data_options` are those of `load_dataset`. A fifth of the images is held back, unless the data has a
    validation part. `name` names the task. `tune_backbone` trains the ResNet too, which takes longer and forgets more.
    `device` is as for `pipeline`.

    Returns what `output/results.json` holds, with the figures under `before` and `final`, and the `skipped` files.
    """
    variant = "backbone" if tune_backbone else "heads"
    tuning = FineTuning("learn", model, ("lwf_kg", "liqa"), output, seed, variant, device=device)
    where = os.fspath(data) if isinstance(data, str | os.PathLike) else "dataset"
    name = tuning.task_name(name, Path(where).stem or "ratings")
    rated = rated_set(name, _train_and_validation(load_dataset(data, **data_options), where, seed))
    method = tuning.method
    parts = {part: tuning.run.encode(images, method.encoder()) for part, images in rated.parts.items()}
    for part, images in parts.items():
        if len(images) < FEWEST[part]:
            raise InputError(f"{where}: too few readable {part} images: {len(images)}, and {FEWEST[part]} are needed")
        if not images.ratings.std():
            raise InputError(f"{where}: all {len(images)} {part} images have the same rating")

    before = set_results(method.score(parts["validation"]), rated, "validation", "no")
    parts["train"] = _on_the_models_scale(parts["train"], method.score(parts["train"].sample(SAMPLE_SIZE)))
    tuning.strategy.learn(Task(name, [replace(rated, parts=parts)]))
    scored = method.score(parts["validation"])
    after = set_results(scored, rated, "validation", "rated")

    figures = {"before": {name: before}, "final": {name: after}, "extras": {"trained_on": len(parts["train"])}}
    for each in (before, after):
        each["listed"] = len(rated.parts["validation"])
    results = tuning.write(["--data", where, *["--tune-backbone"] * tune_backbone], figures, [scored])
    if not (after["srcc"] or 0) > (before["srcc"] or 0):
        logger.warning("warning: the new model is no better than %s on the %d validation images", model, after["n"])
    return results
