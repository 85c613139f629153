"""Synaptic intelligence: importance is a parameter's share in lowering the loss (LIQA Eq. 21 to 23)."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import Tensor

from ..inputs.tasks import Task
from .common.importance import Importance


@dataclass
class Si(Importance):
    weight: float = 1000.0
    damping: float = 0.1

    def start_task(self, task: Task) -> None:
        super().start_task(task)
        self.start = {name: each.detach().clone() for name, each in self.protected().items()}
        self.scratch |= {name: torch.zeros_like(each) for name, each in self.start.items()}

    @contextmanager
    def around_step(self) -> Iterator[None]:
        moving = {name: each for name, each in self.protected().items() if each.grad is not None}
        before = {name: (each.detach().clone(), each.grad.clone()) for name, each in moving.items()}  # type: ignore[union-attr]
        yield
        for name, (value, gradient) in before.items():
            self.scratch[name] -= gradient * (moving[name].detach() - value)

    def increments(self, task: Task) -> dict[str, Tensor]:
        # A negative importance would reward a parameter for moving away from its old value.
        return {
            name: self.scratch[name].clamp(min=0) / ((each.detach() - self.start[name]).square() + self.damping)
            for name, each in self.protected().items()
        }
