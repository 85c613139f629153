"""Each task together with all the training images of the earlier ones (LIQA Eq. 25)."""

from dataclasses import dataclass

from ..inputs.examples import Images
from ..inputs.tasks import Task
from .common.strategy import Strategy


@dataclass
class Joint(Strategy):
    def training_sets(self, task: Task) -> list[Images]:
        return [*task.earlier_training, *task.part("train")]

    def knows_earlier_tasks(self) -> bool:
        """It trains on the tasks of its own stream, and a checkpoint holds no images."""
        return False
