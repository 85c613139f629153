"""How far a phase has come, and the file that lets it resume."""

import math
import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ...files import replacing
from ...models.errors import InputError, check_format_version

FORMAT_VERSION = 1


@dataclass
class Progress:
    step: int = 0
    this_epoch: list[dict[str, float]] = field(default_factory=list)
    history: list[dict[str, float]] = field(default_factory=list)  # each finished epoch's mean terms
    best_value: float = -math.inf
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


def save(file: Path | None, progress: Progress, parts: dict[str, Any], state: dict[str, Tensor]) -> None:
    if file:
        content = {name: part.state_dict() for name, part in parts.items()}
        with replacing(file) as draft:
            torch.save(content | {"format_version": FORMAT_VERSION, "progress": vars(progress), "state": state}, draft)


def restore(file: Path | None, parts: dict[str, Any], state: dict[str, Tensor], device: Any) -> Progress | None:
    if not file or not file.exists():
        return None
    try:
        content = torch.load(file, map_location=device, weights_only=True)
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
        raise InputError(f"{file}: damaged training state; delete it to repeat its phase") from error
    check_format_version(content.get("format_version"), FORMAT_VERSION, file)
    for name, part in parts.items():
        part.load_state_dict(content[name])
    state.update(content["state"])
    return Progress(**content["progress"])
