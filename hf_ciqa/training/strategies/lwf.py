"""Learning without forgetting: on the new images, the earlier heads keep their outputs (LwF-KG Eq. 12)."""

from dataclasses import dataclass

from torch import Tensor

from ..engine.phase import Terms
from ..inputs.batches import Batch
from ..inputs.tasks import Task
from .common.strategy import Strategy


@dataclass
class Lwf(Strategy):
    weight: float = 10.0

    def start_task(self, task: Task) -> None:
        self.teacher = self.method.frozen_copy() if self.weight and not self.is_first else None
        super().start_task(task)

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        terms = super().loss(features, batch)
        if self.teacher:
            before = self.features_of(self.teacher, batch)
            terms["distillation"] = self.weight * self.method.distillation(features, self.teacher, before, batch)
        return terms
