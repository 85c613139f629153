"""What `learn` and `adapt` share: one more task for a checkpoint, written to a new folder."""

import os
import shlex
import shutil
import time
from collections.abc import Collection, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from accelerate import Accelerator
from safetensors import SafetensorError

from ...files import StrPath, new_folder, require_unused, require_writable_folder
from ...models.errors import InputError
from ...zoo.loading import choose_device, load
from ..config.parsing import changed, read_settings
from ..engine.checkpoint_files import write_checkpoint
from ..engine.runtime import Run
from ..methods import new_method
from ..methods.base import Scored
from ..reports.results import provenance, without_folders
from ..reports.write import write_model_report
from ..strategies import new_strategy

_DEFAULTS = Path(__file__).parents[1] / "config" / "defaults"
_LARGEST_CROP = 192  # keeps a step quick on a CPU
_BYTES_ADDED = 4_000_000  # what a new task, its card and its plot add to a checkpoint's size


class CheckpointUpdate:
    """A loaded checkpoint, with the method and strategy that the defaults in `config/defaults` give it."""

    def __init__(
        self,
        verb: str,
        model: StrPath,
        suited: Collection[str],
        output: StrPath,
        seed: int,
        variant: str = "",
        *,
        device: Any = None,
    ) -> None:
        self.verb, self.output, self.started = verb, Path(output), time.monotonic()
        require_unused(output)
        nearest = require_writable_folder(self.output, output)
        chosen = None if device is None else choose_device(device)
        network, processor = load(model, device="cpu")
        kind = network.config.model_type
        if kind not in suited:
            raise InputError(f"{model}: holds a {kind} model, and {verb} needs one of type {' or '.join(suited)}")
        needed = sum(each.nbytes for each in network.state_dict().values()) + _BYTES_ADDED
        if (free := shutil.disk_usage(nearest).free) < needed:
            raise InputError(
                f"{output}: the checkpoint needs {needed / 1e6:.0f} MB, and the disk has {free / 1e6:.0f} MB free"
            )
        on_tokens = getattr(network.config, "pooling", None) == "tokens"
        settings = read_settings(_DEFAULTS / f"{kind}{'-tokens' * on_tokens}.yaml")
        own = {"start": os.fspath(model), "seed": seed, "split": "validation"}
        own["crop_size"] = min(processor.crop_size, _LARGEST_CROP)
        settings = changed(settings, settings.variants.get(variant, {}) | own, verb)
        settings.variants = {}
        self.run = Run(settings, Accelerator(), processor, device=chosen)
        self.method: Any = new_method(kind, settings).bind(self.run, network)
        self.strategy = new_strategy(settings).bind(self.method)

    def task_name(self, given: str | None, usual: str, reserved: Collection[str] = ()) -> str:
        """The given name, or the usual one with a number if it is taken."""
        taken = {*self.method.learned(), *getattr(self.method.model.config, "types", ()), *reserved}
        if given in taken:
            raise InputError(f"{given}: the model has already used this name; choose another --name")
        candidates = (usual if number == 1 else f"{usual}-{number}" for number in count(1))
        return given or next(name for name in candidates if name not in taken)

    def write(self, arguments: Sequence[str], figures: dict[str, Any], plotted: Sequence[Scored]) -> dict[str, Any]:
        words = ["hf-ciqa", self.verb, *arguments, "--model", self.run.settings.start, "--output", str(self.output)]
        command = shlex.join(without_folders(words))
        results = provenance(self.verb, command, self.run, time.monotonic() - self.started) | figures
        if self.run.accelerator.is_main_process:
            try:
                with new_folder(self.output) as draft:
                    write_checkpoint(draft, self.method, self.strategy.state)
                    write_model_report(draft, results, plotted)
            except SafetensorError as error:
                raise OSError(f"{self.output}: could not be written: {error}") from error
            except OSError as error:
                if error.errno is None:
                    raise
                # It would name a file of the draft, which is gone, or no file at all.
                raise OSError(error.errno, f"could not be written: {error.strerror}", str(self.output)) from error
        self.run.accelerator.wait_for_everyone()
        return results | {"skipped": list(self.run.pictures.unreadable.values())}
