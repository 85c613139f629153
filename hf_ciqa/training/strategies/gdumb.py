"""GDumb: fill the memory, then learn from the starting weights and the memory alone."""

from dataclasses import dataclass

from ..config.schema import PhaseSettings
from ..inputs.batches import Draw, joint_draws
from ..inputs.examples import Images
from ..inputs.tasks import Task
from .common.memory import Memory
from .common.strategy import steps_per_epoch


@dataclass
class Gdumb(Memory):
    def start_task(self, task: Task) -> None:
        self.earlier_splits = list(self.method.model.config.training_splits)
        self.start_afresh()
        super().start_task(task)
        self.remembered = self.with_task(task)

    def training_sets(self, task: Task) -> list[Images]:
        return self.remembered

    def draws(self, task: Task, batch_size: int) -> list[Draw]:
        return joint_draws(self.remembered, batch_size)

    def steps_per_epoch(self, settings: PhaseSettings, task: Task) -> int:
        """As many as any other strategy takes for this task, however small the memory is."""
        return steps_per_epoch(settings, task.part("train"))

    def end_task(self, task: Task) -> None:
        if self.memory:  # the new weights have seen images of the earlier splits too
            self.method.model.config.training_splits = self.earlier_splits
        super().end_task(task)
