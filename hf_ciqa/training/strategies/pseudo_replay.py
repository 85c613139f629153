"""LIQA's split-and-merge: generated features stand in for the earlier tasks' images."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...models.losses import feature_distillation
from ..config.schema import PhaseSettings
from ..engine.phase import Phase, Terms
from ..engine.step import batch_features
from ..inputs.batches import Batch
from ..inputs.examples import Images
from ..inputs.tasks import Task
from ..methods.liqa import unit_quality
from .common.generation import (
    SAMPLINGS,
    adversarial_terms,
    alignment_terms,
    fit_generator_head,
    noise_for,
    replay_conditions,
)
from .common.strategy import Strategy

_Real = tuple[Tensor, Tensor, Tensor]  # features, qualities, types


@dataclass
class PseudoReplay(Strategy):
    """Each set of a task becomes a type, which has its own heads in the generator and the discriminator."""

    model_type: ClassVar = "liqa"
    choices: ClassVar = {"sampling": SAMPLINGS}

    distillation_weight: float = 0.001
    replay_weight: float = 10.0
    buffer: int = 1400  # generated features in each step
    sampling: str = "quality_and_type"
    split_and_merge: bool = True  # otherwise the earlier single head labels them (Eq. 26)
    generator_pace: float = 0.02  # its learning rate over the discriminator's; at 1, replay stops helping
    quality_weight: float = 1.0
    alignment_weight: float = 3.0
    crops: int = 10  # of each image, for the generator; 0 takes the features of the image as it is scored
    joint: bool = False  # also train on the earlier tasks' images (JT+PR)

    def knows_earlier_tasks(self) -> bool:
        return bool(self.method.model.config.types) or not self.replay_weight

    def start_task(self, task: Task) -> None:
        self.earlier = len(self.method.model.config.types)  # that can be replayed
        self.teacher = self.method.frozen_copy()
        super().start_task(task)

    def training_sets(self, task: Task) -> list[Images]:
        return [*(task.earlier_training if self.joint else ()), *task.part("train")]

    def _conditions(self, size: int) -> tuple[Tensor, ...]:
        return tuple(each.to(self.run.device) for each in replay_conditions(self.sampling, size, self.earlier))

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        terms, teacher = super().loss(features, batch), self.teacher.model
        extractor_learns = batch.cached is None or teacher.extractor.has_shared_layer
        if not self.is_first and self.distillation_weight and extractor_learns:
            before = self.teacher.extracted(self.features_of(self.teacher, batch))
            distance = feature_distillation(self.method.extracted(features), before)
            terms["distillation"] = self.distillation_weight * distance
        if self.earlier and self.replay_weight:
            quality, types = self._conditions(self.buffer)
            with torch.no_grad():
                pseudo = teacher.generate(noise_for(teacher, quality), quality, types)
                labels = teacher.auxiliary_quality(pseudo, types) if self.split_and_merge else teacher.quality(pseudo)
            terms["replay"] = self.replay_weight * functional.mse_loss(self.method.model.quality(pseudo), labels)
        return terms

    def phases(self, task: Task) -> Iterator[Phase]:
        yield from super().phases(task)
        if not self.replay_weight or self.is_trial:
            return
        model, new = self.method.model, slice(self.earlier, None)
        for images in task.part("train"):
            model.add_type(images.name)
            # The single head has just learned this task, which makes it the best start.
            model.auxiliary_heads[-1].load_state_dict(model.head.state_dict())
        real = features, quality, types = self._real_features(task)
        for kind in types.unique().tolist():
            fit_generator_head(model, kind, features[types == kind], quality[types == kind])
        if settings := self.phase_settings("generator"):
            networks = (model.generator, model.discriminator)
            trained = [part for each in networks for part in (each.embedding, each.heads[new])]
            settings = replace(settings, backbone_learning_rate=settings.learning_rate * self.generator_pace)
            phase = self._on_features("generator", settings, trained, real, self._generator_loss)
            yield replace(phase, backbone=list(model.generator.parameters()))
        if settings := self.phase_settings("auxiliary"):
            yield self._on_features("auxiliary", settings, [model.auxiliary_heads[new]], real, self._auxiliary_loss)

    @torch.no_grad()
    def _real_features(self, task: Task) -> _Real:
        run, encoder, sets = self.run, self.method.encoder(), task.part("train")
        if self.crops:
            rows = [(images, example) for images in sets for example in images.examples] * self.crops
            starts = run.progress(range(0, len(rows), 64), "features")
            seed = run.seed("features")
            parts = [batch_features(run, encoder, run.crop_batch(rows[at : at + 64], (*seed, at))) for at in starts]
            features = torch.cat([each for each, _ in parts])
            batch = Batch([row for _, each in parts for row in each.rows], run.device)
        else:
            features, batch = run.encoded_together(sets, encoder)
        types = [self.method.model.config.types.index(images.name) for images, _ in batch.rows]
        # The heads predict the quality before the detail head's damage is taken off.
        quality = unit_quality(batch.ratings) / (1 - self.method.damage(features)).clamp(min=1e-3)
        return self.method.extracted(features), quality.clamp(max=1), torch.tensor(types, device=run.device)

    def _on_features(
        self, name: str, settings: PhaseSettings, parts: list[nn.Module], real: _Real, loss: Callable[[Any], Terms]
    ) -> Phase:
        def batch_loss(_: int) -> Terms:
            rows = torch.randint(len(real[0]), (settings.batch_size,))
            return loss([each[rows] for each in real])

        steps = settings.steps_per_epoch or max(1, len(real[0]) // settings.batch_size)
        trained = [parameter for part in parts for parameter in part.parameters()]
        return Phase(name, settings, self.method.model, trained, steps, lambda step: step, batch_loss)

    def _generator_loss(self, real: _Real) -> Terms:
        model = self.method.model
        terms = adversarial_terms(model, *real, self.quality_weight)
        if self.earlier:
            quality, types = self._conditions(len(real[0]))
            terms |= alignment_terms(model, self.teacher.model, quality, types, self.alignment_weight)
        return terms

    def _auxiliary_loss(self, real: _Real) -> Terms:
        features, quality, types = real
        return {"quality": functional.mse_loss(self.method.model.auxiliary_quality(features, types), quality)}
