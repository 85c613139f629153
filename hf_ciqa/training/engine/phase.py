"""What a strategy hands to the training loop."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor, nn

from ..config.schema import PhaseSettings

#: The named terms of a loss.
Terms = dict[str, Tensor]


@dataclass
class Phase:
    """A stretch of training with one optimiser. Only `trained` learns, and `backbone` is the part with its own rate."""

    name: str
    settings: PhaseSettings
    model: nn.Module
    trained: list[nn.Parameter]
    steps_per_epoch: int
    batch: Callable[[int], Any]
    loss: Callable[[Any], Terms]  # the terms are summed
    backbone: list[nn.Parameter] = field(default_factory=list)
    norms: list[nn.Module] = field(default_factory=list)  # batch normalisations that may follow the batches
    validate: Callable[[], float] | None = None  # higher is better
    weights: Callable[[list[dict[str, float]]], dict[str, float]] = lambda history: {}  # from each epoch's mean terms
    start_epoch: Callable[[], None] = lambda: None
    around_step: Callable[[], AbstractContextManager[Any]] = nullcontext
    state: dict[str, Tensor] = field(default_factory=dict)  # what the callbacks keep, and resuming restores
