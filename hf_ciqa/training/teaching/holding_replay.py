"""Pseudo-replay for `learn`, with a further term that holds the scores of the tasks that are not overridden."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from ..config.schema import PhaseSettings
from ..engine.phase import Terms
from ..inputs.batches import Batch
from ..inputs.tasks import Task
from ..strategies.common.generation import noise_for
from ..strategies.pseudo_replay import PseudoReplay

_WEIGHT = 100.0  # for each type that is held
_BORROWED = 0.35  # the weight of the added variation, which is the difference of two generated features of one type


class HoldingReplay(PseudoReplay):
    held: Sequence[int] = ()  # indices of types

    def steps_per_epoch(self, settings: PhaseSettings, task: Task) -> int:
        """On stored features a step is cheap, so there are enough to use every rating."""
        one_pass = math.ceil(sum(map(len, task.part("train"))) / (settings.batch_size * settings.epochs))
        return max(super().steps_per_epoch(settings, task), one_pass if settings.cached else 0)

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        terms = super().loss(features, batch)
        if self.held:
            pseudo = self._widened_features()
            with torch.no_grad():
                labels = self.teacher.model.quality(pseudo)
            terms["held"] = _WEIGHT * len(self.held) * functional.mse_loss(self.method.model.quality(pseudo), labels)
        return terms

    @torch.no_grad()
    def _widened_features(self) -> Tensor:
        """A generator of few pictures spans few directions, so it borrows the variation of the other types."""
        teacher, (quality, types) = self.teacher.model, self._conditions(self.buffer)
        held = types.new_tensor(self.held)[torch.randint(len(self.held), (len(types),))]
        own, first, second = (teacher.generate(noise_for(teacher, quality), quality, t) for t in (held, types, types))
        return (own + _BORROWED * (first - second)).relu()
