"""Reads a checkpoint's row fields without torch, so that a bad image can be reported before the model loads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...zoo.checkpoints import ZOO_NAMES, checkpoint, is_packed_folder
from ...zoo.released import RELEASED_FILES

_OWN_FIELDS = {"lwf_kg": ["head_scores", "gate_weights"], "liqa": [], "sfuda": ["distribution", "spread", "domain"]}
#: The fields that hold a value for each class, task or rating, and so have no column.
NESTED_FIELDS = ("scene_probabilities", "distortion_probabilities", "head_scores", "gate_weights", "distribution")


def local_folder(model: str) -> Path | None:
    """None for a model that may have to be downloaded or converted first."""
    if model in ZOO_NAMES or is_packed_folder(Path(model)):
        return Path(checkpoint(Path(model).name))
    return Path(model) if model not in RELEASED_FILES and Path(model, "config.json").is_file() else None


def fields_of(config: Mapping[str, Any]) -> list[str]:
    """The fields of the pipeline's rows, in their order."""
    detail = ["detail_cost", "worst_tile"] if config.get("detail_backbone") else []
    if config["model_type"] == "liqe":
        labels = [label for label in ("scene", "distortion") if config[f"{label}s"]]
        own = [field for label in labels for field in (label, f"{label}_probabilities")] + detail
    else:
        own = detail + _OWN_FIELDS[config["model_type"]]
    return ["score", *own, "width", "height", "warning", "error"]
