"""How far a phase has come, and the files that let a run resume."""

import json
import logging
import math
import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ...files import replacing
from ...models.errors import InputError, check_format_version
from ...models.retries import is_lack_of_memory

FORMAT_VERSION = 1
_WRONG_CONTENT = (ValueError, KeyError, TypeError, AttributeError)

logger = logging.getLogger(__name__)


@dataclass
class Progress:
    step: int = 0
    this_epoch: list[dict[str, float]] = field(default_factory=list)
    history: list[dict[str, float]] = field(default_factory=list)  # each finished epoch's mean terms
    best_value: float = -math.inf
    best_epoch: int | None = None
    best: dict[str, Tensor] = field(default_factory=dict)

    def add(self, terms: dict[str, float]) -> None:
        self.step += 1
        if math.isfinite(sum(terms.values())):
            self.this_epoch.append(terms)

    def end_epoch(self) -> bool:
        """False if no step counted."""
        steps, self.this_epoch = self.this_epoch, []
        names = dict.fromkeys(name for terms in steps for name in terms)
        self.history.append({name: sum(terms.get(name, 0) for terms in steps) / len(steps) for name in names})
        return bool(steps)


def save(
    file: Path | None, progress: Progress, parts: dict[str, Any], state: dict[str, Tensor], precision: str
) -> None:
    if file:
        content = {name: part.state_dict() for name, part in parts.items()}
        content |= {"format_version": FORMAT_VERSION, "progress": vars(progress), "state": state}
        with replacing(file) as draft:
            torch.save(content | {"precision": precision}, draft)


def restore(
    file: Path | None, parts: dict[str, Any], state: dict[str, Tensor], device: Any, precision: str
) -> Progress | None:
    if not file or not file.exists():
        return None
    try:
        content = torch.load(file, map_location="cpu", weights_only=True)
        check_format_version(content.get("format_version"), FORMAT_VERSION, file)
        for name, part in parts.items():
            if content[name]:  # a loss scaler has a state only in fp16
                part.load_state_dict(content[name])
        state.update({name: each.to(device) for name, each in content["state"].items()})
        progress = Progress(**content["progress"])
    except InputError:
        raise
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError, *_WRONG_CONTENT) as error:
        if is_lack_of_memory(error):  # No fault of the file's.
            raise
        raise InputError(f"{file}: damaged training state; delete it to repeat its phase") from error
    if content.get("precision", precision) != precision:
        logger.warning(
            "warning: %s: begun with precision %s, and goes on with %s", file, content["precision"], precision
        )
    return progress


def read_stored(file: Path, kind: str, field: str, remedy: str, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """A JSON file of a run, which must hold a mapping under `field`."""
    try:
        stored = json.loads(file.read_bytes())
        check_format_version(stored["format_version"], newest, file)
        return {**stored, field: {**stored[field]}}
    except InputError:
        raise
    except _WRONG_CONTENT as error:
        raise InputError(f"{file}: not the {kind} of a run; {remedy}") from error
