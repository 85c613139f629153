"""GDumb: fill the memory, then learn from the starting weights and the memory alone."""

from dataclasses import dataclass

from ..inputs.batches import Draw, joint_draws
from ..inputs.examples import Images
from ..inputs.tasks import Task
from .common.memory import Memory


@dataclass
class Gdumb(Memory):
    def start_task(self, task: Task) -> None:
        self.start_afresh()
        super().start_task(task)
        self.remembered = self.with_task(task)

    def training_sets(self, task: Task) -> list[Images]:
        return self.remembered

    def draws(self, task: Task, batch_size: int) -> list[Draw]:
        return joint_draws(self.remembered, batch_size)
