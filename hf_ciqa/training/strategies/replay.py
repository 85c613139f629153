"""Experience replay: remembered images, with their ratings, join each batch (SH-CL-ER and MH-CL-ER)."""

from dataclasses import dataclass

from torch import Tensor

from ..engine.phase import Terms
from ..inputs.batches import Batch
from .common.memory import Memory


@dataclass
class Replay(Memory):
    def loss(self, features: Tensor, batch: Batch) -> Terms:
        return self.method.replay_terms(features, batch)
