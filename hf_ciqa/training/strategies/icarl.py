"""iCaRL for quality: on its own remembered images, each earlier head keeps its outputs."""

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from ..engine.phase import Terms
from ..inputs.batches import Batch
from ..inputs.tasks import Task
from .common.memory import Memory


@dataclass
class Icarl(Memory):
    """In `version` 2 the new head learns from the remembered images too; read it out as `blend`."""

    choices: ClassVar = {"version": (1, 2)}

    version: int = 1
    weight: float = 10.0

    def start_task(self, task: Task) -> None:
        self.teacher, self.task = self.method.frozen_copy(), task.name
        super().start_task(task)

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        terms = super().loss(*((features, batch) if self.version == 2 else batch.of_task(self.task, features)))
        if self.memory and self.weight:
            before = self.features_of(self.teacher, batch)
            for task in (each for each in batch.tasks if each != self.task):
                (now, part), (then, _) = batch.of_task(task, features), batch.of_task(task, before)
                terms[f"distillation {task}"] = self.weight * self.method.distillation(
                    now, self.teacher, then, part, task
                )
        return terms
