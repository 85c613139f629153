"""LIQE tuned from pixels through LoRA adapters, on ratings, changed copies of the photos and a teacher's scores."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...models.detail_head import less_damage
from ...models.errors import InputError
from ...models.losses import categorical_fidelity, ranking_loss
from ..config.parsing import check_known
from ..config.schema import PhaseSettings
from ..engine.adapters import Adapters, stochastic_depth
from ..engine.phase import Phase, Terms
from ..inputs.batches import Batch, Draw, Row, Sampler, joint_draws
from ..inputs.copies import Copy, Damage, augmented, damaged_copy, harmless_copy, part_of
from ..inputs.tasks import Task
from .common.strategy import Strategy
from .common.teacher import Teacher

_SCENE_FACTOR = 3  # The scene loss is a mean over nine classes, and so is small beside the distortion loss.
_OVERSHOOT_WEIGHT = 0.1  # A copy's cost is a lower bound, so a score that falls further is penalised only lightly.
_HUBER_WIDTH = 0.5


@dataclass
class Lora(Strategy):
    """The `network` phase trains adapters at `backbone_learning_rate`, and the head and prompts at `learning_rate`.

    A detail head stays fixed. The loss also reads `method.anchor_weight` and `method.label_weight`.
    """

    model_type: ClassVar = "liqe"

    rank: int = 16
    scale: float = 1.0  # the share of what was learned that is kept, as in WiSE-FT (Wortsman et al., CVPR 2022)
    drop_path: float = 0.0  # the rate of stochastic depth
    side: int | None = None  # pictures are cut to squares of this side; else each keeps its size
    aspect_ratios: list[float] = field(default_factory=lambda: [1.0])  # each step widens its pictures by one of these
    copies: int = 0  # of the batch's better photos: a quarter with a harmless change, the others damaged
    copies_from: list[str] = field(default_factory=list)  # the sets whose photos are copied; else all rated ones
    damages: list[Damage] = field(default_factory=list)
    copy_weight: float = 0.09
    drawing_weight: float = 0.03  # of the error to the rating that a `computed` set gives its drawings
    teacher: str | None = None  # a LIQE checkpoint, or `start` for the one that training starts from
    teacher_crop_size: int | None = None  # else its processor's
    teacher_weight: float = 0.5
    parts: int = 0  # enlarged parts of the batch's photos, which only the teacher rates

    def _prepared_task(self, task: Task) -> Task:
        """Only checks the options. Copies have their own labels, and a set that the model has seen may be reused."""
        settings, where = self.run.settings, "options.lora"
        if self.rank < 1 or not 0 <= self.drop_path < 1 or min(self.copies, self.parts) < 0:
            raise InputError(f"{where}: rank must be at least 1, drop_path from 0 to below 1, and no count negative")
        if not 0 < self.scale <= 1:
            raise InputError(f"{where}.scale: must be above 0 and at most 1, not {self.scale}")
        if min(self.aspect_ratios, default=0) < 1:
            raise InputError(f"{where}.aspect_ratios: must be one or more numbers from 1 up")
        if (self.copies and not self.damages) or (self.parts and not self.teacher):
            raise InputError(f"{where}: copies needs damages, and parts needs a teacher")
        if self.teacher == "start" and not settings.start:
            raise InputError(f"{where}.teacher: is `start`, but the setting start names no checkpoint")
        for damage in self.damages:
            damage.check(f"{where}.damages")
        check_known(self.copies_from, [each.name for each in task.sets], f"{where}.copies_from")
        for name in (each.name for each in task.sets if each.name in settings.datasets):
            data = settings.datasets[name]
            if data.synthetic or (data.computed and data.computed.series != "single"):
                raise InputError(f"datasets.{name}: the strategy lora makes its own series; see {where}.copies")
        if other := sorted(name for name in settings.phases if name != "network" and self.phase_settings(name)):
            raise InputError(f"phases.{other[0]}: the strategy lora has the phase network alone")
        if (network := self.phase_settings("network")) and network.cached:
            raise InputError("phases.network.cached: the strategy lora learns from pixels")
        return task

    def draws(self, task: Task, batch_size: int) -> list[Draw]:
        """As the other strategies', except that a set may have a single image in a batch."""
        return joint_draws(self.training_sets(task), batch_size, fewest=1)

    def phases(self, task: Task) -> Iterator[Phase]:
        if not (settings := self.phase_settings("network")):
            return
        method = self.method
        self._teacher = Teacher(self.teacher, self.teacher_crop_size, method) if self.teacher else None
        self.run.reseed("adapters")
        adapters = Adapters(method.model, self.rank)
        phase = self._phase(settings, task, list(adapters.tensors().values()))
        # BA is linear in B, so the matrices A stay as they were learned.
        downs = {each for name, each in adapters.tensors().items() if ".lora_A." in name}
        before = {each: each.detach().clone() for each in phase.trained if each not in downs}
        with stochastic_depth(method.model.backbones()[0], self.drop_path):
            yield phase
        for parameter, start in before.items():
            parameter.data.lerp_(start, 1 - self.scale)
        method.adapters = adapters.merge(half=self.run.settings.half)

    def _phase(self, settings: PhaseSettings, task: Task, adapters: list[Any]) -> Phase:
        head = [each for each in self.method.head_parameters() if each is not self.method.model.logit_scale]
        draws, seed = self.draws(task, settings.batch_size), self.run.seed("network")
        phase = self.supervised_phase("network", settings, task, [*adapters, *head], self.loss, draws)
        sampler = Sampler(draws, seed)

        def batch(step: int) -> Batch:
            rows = self.with_copies(sampler.rows(step), np.random.default_rng((*seed, step)))
            made = self.run.crop_batch(rows, (*seed, step))
            made.teacher = self._teacher.run.crop_batch(rows, (*seed, step)) if self._teacher else None
            return made

        phase.batch, phase.weights = batch, lambda _: {}
        return phase

    def with_copies(self, drawn: list[Row], rng: np.random.Generator) -> list[Row]:
        aspect_ratio = float(rng.choice(self.aspect_ratios))
        rows = [(images, augmented(each, self.side, aspect_ratio, rng)) for images, each in drawn]
        photos = [row for row in rows if not row[1].group and (not self.copies_from or row[0].name in self.copies_from)]
        better = sorted(photos, key=lambda row: row[1].rating)[len(photos) // 2 :]

        def some(among: list[Row], count: int) -> list[Row]:
            return [among[place] for place in np.resize(rng.permutation(len(among)), count if among else 0)]

        for number, (images, each) in enumerate(some(better, self.copies)):
            is_harmless = number < self.copies // 4
            rows.append((images, harmless_copy(each, rng) if is_harmless else damaged_copy(each, self.damages, rng)))
        return rows + [(images, part_of(each, rng)) for images, each in some(photos, self.parts)]

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        method = self.method
        whole, output = method.predictions(features)
        terms = self._rating_terms(output.scores, batch) | self._copy_terms(output.scores, batch)
        if drawings := [place for place, (_, each) in enumerate(batch.rows) if each.group]:
            errors = functional.smooth_l1_loss(whole.scores[drawings], batch.ratings[drawings])
            terms["drawings"] = self.drawing_weight * errors
        labelled = method.model.task_losses(
            whole, None, None, method.scene_labels(batch), method.distortion_labels(batch)
        )
        for name, term in labelled.items():
            if name in method.tasks:
                terms[name] = term * method.label_weight * (_SCENE_FACTOR if name == "scene" else 1)
        if self._teacher:
            scores, scenes = self._teacher.answers((batch.origin or batch).teacher)
            terms["teacher"] = self.teacher_weight * functional.smooth_l1_loss(whole.scores, scores, beta=_HUBER_WIDTH)
            if scenes is not None:
                errors = categorical_fidelity(whole.scene_probabilities, scenes)
                terms["teacher's scene"] = method.label_weight * errors.mean()
        return terms

    def _rating_terms(self, scores: Tensor, batch: Batch) -> Terms:
        """Pairs are ranked within a set, which weighs as the square root of its number of images in the batch."""
        sets: dict[str, list[int]] = {}
        for place, (images, each) in enumerate(batch.rows):
            if not each.group and not isinstance(each, Copy):
                sets.setdefault(images.name, []).append(place)
        total, scale = sum(len(each) ** 0.5 for each in sets.values()), self.method.model.config.pair_scale
        ranking = anchor = scores.sum() * 0
        for places in sets.values():
            own, ratings, count = scores[places], batch.ratings[places], len(places)
            # The mean over all count² ordered pairs, of which those of an image with itself cost nothing.
            ranking = ranking + count**0.5 / total * (count - 1) / count * ranking_loss(own, ratings, scale=scale)
            anchor = anchor + count**0.5 / total * functional.mse_loss(own, ratings)
        return {"quality": ranking, "anchor": self.method.anchor_weight * anchor}

    def _copy_terms(self, scores: Tensor, batch: Batch) -> Terms:
        """A harmless copy keeps its original's score, and a damaged one loses at least its cost."""
        places = {id(each): place for place, (_, each) in enumerate(batch.rows)}
        pairs = [
            (place, places[id(each.original)], each.distortion is None)
            for place, (_, each) in enumerate(batch.rows)
            if isinstance(each, Copy) and id(each.original) in places
        ]
        if not pairs:
            return {}
        copies, originals, is_harmless = (torch.tensor(each, device=batch.device) for each in zip(*pairs, strict=True))
        expected = less_damage(scores[originals].detach(), batch.damages[copies])
        errors = functional.smooth_l1_loss(scores[copies], expected, reduction="none", beta=_HUBER_WIDTH)
        weights = torch.where(is_harmless | (scores[copies] > expected), 1.0, _OVERSHOOT_WEIGHT)
        return {"copies": self.copy_weight * (weights * errors).mean()}
