"""Memory aware synapses: importance is how strongly the squared output responds to a parameter."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..inputs.tasks import Task
from .common.importance import Importance


@dataclass
class Mas(Importance):
    weight: float = 10.0
    samples: int | None = None

    def increments(self, task: Task) -> dict[str, Tensor]:
        return self.mean_over_samples(task, self.samples, lambda x, _: self.method.response(x).square(), torch.abs)
