"""Elastic weight consolidation: importance is the diagonal of the Fisher information."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..inputs.tasks import Task
from .common.importance import Importance


@dataclass
class Ewc(Importance):
    """`online` has one penalty, centred on the latest weights (LwF-KG; LIQA Eq. 19). Otherwise each task keeps its
    own, and their sum is halved (LIQA Eq. 16)."""

    weight: float = 10_000.0
    online: bool = True
    decay: float = 1.0  # of earlier tasks' importance, when online
    samples: int | None = None

    def increments(self, task: Task) -> dict[str, Tensor]:
        return self.mean_over_samples(task, self.samples, self.method.fisher_loss, torch.square)

    def merge(self, importance: Tensor, anchor: Tensor, increment: Tensor, now: Tensor) -> tuple[Tensor, Tensor]:
        if self.online:
            return self.decay * importance + increment, now
        # A sum of quadratic penalties equals one at their weighted mean, so the state does not grow with the tasks.
        total = importance + increment
        return total, torch.where(total > 0, anchor.lerp(now, increment / total), now)

    def penalty(self) -> Tensor:
        return super().penalty() * (1 if self.online else 0.5)
