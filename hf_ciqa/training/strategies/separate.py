"""Each task from the starting weights, as if there had been no other."""

from dataclasses import dataclass

from ..inputs.tasks import Task
from .common.strategy import Strategy


@dataclass
class Separate(Strategy):
    def start_task(self, task: Task) -> None:
        self.start_afresh()
        super().start_task(task)
