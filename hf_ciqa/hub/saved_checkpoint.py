"""A checkpoint folder as cards and upload see it: its JSON files, read without torch."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..files import StrPath
from ..models.errors import InputError, check_format_version
from ..registry import METHODS, MethodFacts
from ..zoo.checkpoints import ZOO_NAMES, is_packed_folder, packed_folder, zoo_name_of
from ..zoo.packed import read_packed
from ..zoo.weights import measurement_digest, weight_blocks

FORMAT_VERSION = 1
LIMITS = "limits.json"
PLOT = "plot.png"


@dataclass(frozen=True)
class Saved:
    folder: Path
    config: dict[str, Any]
    #: Empty where the folder has no such file.
    results: dict[str, Any]
    limits: dict[str, Any]
    zoo_name: str | None

    @property
    def method(self) -> MethodFacts:
        return METHODS[self.config["model_type"]]

    @property
    def final(self) -> dict[str, dict[str, Any]]:
        """The figures at the end of training, for each task that people rated."""
        return {task: each for task, each in (self.results.get("final") or {}).items() if task not in self.synthetic}

    @property
    def settings(self) -> dict[str, Any]:
        return self.results.get("settings") or {}

    @property
    def undone_phases(self) -> dict[str, list[str]]:
        """For each task, the phases after which validation chose the weights that they had started with."""
        kept = self.results.get("kept_epochs") or {}
        return {task: [name for name, epoch in phases.items() if epoch == 0] for task, phases in kept.items()}

    @property
    def untrained_sets(self) -> set[str]:
        """The datasets of the tasks for which no training step was kept."""
        kept = self.results.get("kept_epochs") or {}
        return {name for task, phases in kept.items() if set(phases.values()) == {0} for name in task.split("+")}

    @property
    def synthetic(self) -> list[str]:
        """The tasks whose images a recipe generated, and whose labels are computed."""
        datasets = self.settings.get("datasets") or {}
        return [name for name, each in datasets.items() if each.get("synthetic") or each.get("computed")]


def read_json(path: Path) -> dict[str, Any]:
    try:
        value = json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        raise InputError(f"{path.parent}: not a whole checkpoint, as it has no {path.name}") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error})") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: holds no JSON object")
    check_format_version(value.get("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    return value


def weights_digest(folder: Path) -> str:
    if not is_packed_folder(folder):
        return measurement_digest(weight_blocks(folder))
    packed = read_packed(folder)
    return packed.measurement_digest or measurement_digest(packed.weight_blocks())


def read_saved(folder: StrPath) -> Saved:
    path = Path(folder)
    config = read_json(path / "config.json")
    if config.get("model_type") not in METHODS:
        raise InputError(f"{path / 'config.json'}: {config.get('model_type')!r} is none of {', '.join(METHODS)}")
    results, limits = (read_json(path / name) if (path / name).exists() else {} for name in ("results.json", LIMITS))
    if limits and limits.get("weights") != weights_digest(path):
        limits = {}
    return Saved(path, config, results, limits, zoo_name_of(path))


def shipped() -> list[Saved]:
    """The zoo's checkpoints, each in the package's own folder, where its weights are packed."""
    return [read_saved(packed_folder(name)) for name in ZOO_NAMES if packed_folder(name).is_dir()]
