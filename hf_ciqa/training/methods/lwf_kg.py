"""Training LwF-KG."""

from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from ...convert.scnn import load_scnn
from ...metrics import coral_distance, srcc
from ...models.backbones import backbone_of
from ...models.detail_head import less_damage
from ...models.errors import InputError
from ...models.losses import binary_fidelity, pair_probability, ranking_distillation, ranking_loss
from ...models.modeling_lwf_kg import LwfKgModel
from ..engine.loop import Terms
from ..inputs.batches import Batch
from ..inputs.examples import Images
from ..inputs.tasks import RatedSet, Task
from .backbones import load_state
from .base import OWN_READOUT, shares_of
from .continual import ContinualMethod
from .lwf_kg_fits import direct_scales, fit_gate, fit_reach, ridge

_RIDGE_IMAGES = 3000
_POOLED_SHARE = 0.1  # of the variance, beside the stage statistics; with more, a head learns what its photos show
# Takes calibrated scores of 1.5, 3 and 4.5 to about the same values.
_CALIBRATED_MAP = [1.2, -3.6]
# A steeper map would press other tasks' scores into ties at 1 and 5.
_LEAST_COSINE_SPREAD = 0.03
_LEAST_KEPT = 0.3  # of a score; dividing a rating by less would let a few pictures decide a fit
_MARGIN = 0.01  # of SRCC, by which a head must do better without the tiles or the later blocks to go without them


def _matching(values: Tensor, targets: Tensor) -> Tensor:
    """The scale and shift that give values the mean and spread of targets."""
    scale = targets.std(correction=0).clamp(min=1e-3) / values.std(correction=0).clamp(min=1e-6)
    return torch.stack([scale, targets.mean() - scale * values.mean()])


@dataclass
class LwfKg(ContinualMethod):
    """Read-outs: the `gate`, the `latest` head, their `blend`, or the task's own head (`oracle`).

    `gate:unit` and `gate:calibrated` scale the heads that way, whatever the config says.
    """

    model_class: ClassVar = LwfKgModel
    readouts: ClassVar = ("gate", "latest", "blend", "oracle", "gate:unit", "gate:calibrated")
    sample_size: ClassVar = 2
    choices: ClassVar = {
        "head_start": ("random", "ridge", "direct"),
        "pairs": ("all", "disjoint"),
        "calibrate_to": ("ratings", "model"),
    }

    # `ridge` fits what the earlier heads leave unexplained; `direct` does so from the shared network's inputs.
    head_start: str = "random"
    pairs: str = "all"  # of a batch's images; `disjoint` uses each image once, as the authors do
    calibrate_to: str = "ratings"  # or to the scores that the `model` gave the task's images before
    train_with_gate: bool = False  # the last row of the paper's Table 7
    images_per_centroid: int = 1
    kmeans_restarts: int = 20
    gate_overlap: float = 0.0  # of the weight on an earlier task's pictures, that a new gate may take; 0 is the paper's

    def new_model(self, config: dict[str, Any]) -> Any:
        weights = self.run.settings.weights
        scnn = load_scnn(weights.scnn) if weights.scnn else None
        widths = {"scnn_widths": [each.out_channels for each in scnn.features[::3]]} if scnn else {}
        model = super().new_model(config | widths | {"tasks": []})
        if scnn:
            model.scnn.load_state_dict(scnn.state_dict())
        return model

    def load_backbone(self, model: Any, state: dict[str, Tensor]) -> None:
        for resnet in filter(None, (model.backbone, model.gate_backbone)):
            load_state(resnet, state, str(self.run.settings.weights.backbone))

    def feature_kind(self) -> str:
        config = self.model.config
        return f"{super().feature_kind()} {config.gate_features} {config.stage_statistics}"

    def head_parameters(self) -> list[nn.Parameter]:
        return list(self.model.heads[-1].parameters())

    def all_parameters(self) -> list[nn.Parameter]:
        return [*self.extractor_parameters(), *self.model.heads.parameters()]

    def shared_parameters(self) -> list[nn.Parameter]:
        return self.all_parameters() if self.model.config.single_head else self.extractor_parameters()

    def _head_of(self, task: str) -> int:
        return 0 if self.model.config.single_head else self.learned().index(task)

    def _calibrated(self, features: Tensor) -> Tensor:
        return self.model.scale_heads(self.model.rank_scores(features), "calibrated")

    def begin_task(self, task: Task) -> None:
        model, heads = self.model, len(self.model.heads)
        self.fit_shared_inputs(task)
        self._earlier: Tensor | None = None
        prior = None
        if heads and not model.config.single_head:
            sample, _ = self.training_features(task)
            with torch.no_grad():
                self._earlier = self._calibrated(sample)
                self._earlier_gate = model.head_weights(sample, model.config.readout)
                prior = self._earlier_gate.mean(0) * torch.stack([head.calibration[0] for head in model.heads])
        model.add_task(task.name)
        if len(model.heads) == heads:
            return
        if not model.config.single_head:
            self._fit_gate(task)
        if self.head_start == "ridge":
            self._start_head(task, prior)
        elif self.head_start == "direct":
            self._start_direct_head(task, prior)

    @torch.no_grad()
    def _fit_reach(self, features: Tensor) -> None:
        gates = list(self.model.gates)
        if not 0 < self.gate_overlap < 1:
            raise InputError(f"method.gate_overlap: must be from 0 to below 1, not {self.gate_overlap}")
        if gates[-1].reach is not None and gates[-1].kind == "kmeans" and len(gates) > 1:
            fit_reach(gates, features, temperature=self.model.config.gate_temperature, overlap=self.gate_overlap)

    def _fit_gate(self, task: Task) -> None:
        features = self.model.gate_features(self.training_features(task, None)[0])
        fit_gate(
            self.model.gates[-1], features, images_per_centroid=self.images_per_centroid, restarts=self.kmeans_restarts
        )
        if self.gate_overlap:
            self._fit_reach(features)

    def _mixed(self, part: str, prior: Tensor) -> Tensor:
        """That part of the earlier heads, weighed by `prior`."""
        return prior @ torch.stack([getattr(head, part) for head in self.model.heads[:-1]])

    def _undamaged(self, features: Tensor, ratings: Tensor) -> Tensor:
        """What the latest head must give, so that these ratings are left once the tiles have taken their part."""
        if not self.model.detail:
            return ratings
        kept = 1 - self.model.heads[-1].detail_share * self.model.damage(features)
        return 1 + (ratings - 1) / kept.clamp(min=_LEAST_KEPT)

    @torch.no_grad()
    def _start_direct_head(self, task: Task, prior: Tensor | None) -> None:
        """The tiles and the later blocks count, unless leave-one-out shows that the ratings do better without them.

        An opinion of colour or grain lies in the first blocks, and what the others say of the content is noise to it.
        """
        model, head = self.model, self.model.heads[-1]
        if not model.shared or prior is None:
            raise InputError("method.head_start: `direct` needs the pooling `tokens`, and an earlier task")
        features, batch = self.training_features(task, _RIDGE_IMAGES // len(task.sets))
        inputs, known = model.shared.inputs(features), model.rank_scores(features)[:, :-1] @ prior
        columns = torch.cat([inputs, known[:, None]], dim=1)
        blocks, fits = len(backbone_of(model.backbone).blocks), []
        for share, depth in product((1.0, 0.0) if model.detail else (1.0,), (blocks, max(blocks // 3, 1))):
            scales = direct_scales(columns, inputs.shape[1] * depth // blocks)
            head.detail_share.fill_(share)
            weights, left_out = ridge(columns, self._undamaged(features, batch.ratings), scales)
            scores = less_damage(left_out, share * model.damage(features))
            agreement = np.nan_to_num(srcc(scores.cpu().numpy(), batch.ratings.cpu().numpy()))
            fits.append((agreement + (share + (depth == blocks)) * _MARGIN, share, weights))
        _, share, weights = max(fits, key=lambda fit: fit[:2])
        head.detail_share.fill_(share)
        head.weight.copy_(weights[-1] * self._mixed("weight", prior))
        head.direct.copy_(weights[-1] * self._mixed("direct", prior) + weights[:-1])

    @torch.no_grad()
    def _start_head(self, task: Task, prior: Tensor | None) -> None:
        features, batch = self.training_features(task, _RIDGE_IMAGES // len(task.sets))
        inputs, start = self.model.head_features(features), torch.zeros_like(self.model.heads[-1].weight)
        if prior is not None:
            prior = self._mixed("weight", prior)
            covariance = torch.stack([inputs @ prior, batch.ratings]).cov()
            start = prior * (covariance[0, 1] / covariance[0, 0].clamp(min=1e-12)).clamp(min=0)
        self.model.heads[-1].weight.copy_(
            start + ridge(inputs, batch.ratings - inputs @ start, self._scales(inputs))[0]
        )

    def _scales(self, inputs: Tensor) -> Tensor:
        """Give the pooled feature and the stage statistics their say, and every statistic an equal part of theirs."""
        scales = []
        for block, each_column in zip(inputs.split(self.model.head_blocks, dim=1), (False, True), strict=True):
            spread = block.std(0, correction=0)
            scale = 1 / (spread + 0.2 * spread.mean() + 1e-9) if each_column else torch.ones_like(spread)
            scales.append(scale / (scale * spread).norm().clamp(min=1e-9))
        return torch.cat([scales[0] * _POOLED_SHARE**0.5, scales[1]])

    @torch.no_grad()
    def end_task(self, task: Task) -> None:
        model, config = self.model, self.model.config
        features, batch = self.training_features(task)
        targets = self._undamaged(features, batch.ratings)
        if self._earlier is not None:
            # Distillation holds the differences between an old head's scores, but not their level.
            drifts = (self._calibrated(features)[:, :-1] - self._earlier).mean(0)
            for head, drift in zip(model.heads, drifts, strict=False):
                head.calibration[1] -= drift
            if self.calibrate_to == "model":
                targets = (self._earlier * self._earlier_gate).sum(1)
        model.heads[-1].calibration.copy_(_matching(model.rank_scores(features)[:, -1], targets))
        if config.head_scaling == "calibrated":
            config.score_map = list(_CALIBRATED_MAP)
        else:
            raw = model.predict(features).raw_scores
            slope = _CALIBRATED_MAP[0] / max(raw.std(correction=0).item(), _LEAST_COSINE_SPREAD)
            config.score_map = [slope, -slope * raw.mean().item()]

    def _ranking(self, scores: Tensor, features: Tensor, batch: Batch) -> Tensor:
        """Eq. 12: one mean over the batch's pairs, whichever sets they come from."""
        scale, disjoint, as_one = self.model.config.pair_scale, self.pairs == "disjoint", torch.zeros_like(batch.groups)
        ratings = self._undamaged(features, batch.ratings).detach()
        return ranking_loss(scores, ratings, batch.groups, sets=as_one, scale=scale, disjoint=disjoint)

    def _rank_scores(self, features: Tensor, heads: list[int]) -> Tensor:
        """Of these heads alone. Any other would get a gradient of zero, and weight decay would then erase it."""
        return self.model.rank_scores(features, heads)

    def scores(self, features: Tensor) -> Tensor:
        if self.train_with_gate:
            return (self.model.rank_scores(features) * self.model.head_weights(features, "gate")).sum(1)
        return self._rank_scores(features, [-1])[:, 0]

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        return {"ranking": self._ranking(self.scores(features), features, batch)}

    def rehearsal_loss(self, features: Tensor, batch: Batch) -> Tensor:
        return self._ranking(self._rank_scores(features, [self._head_of(batch.tasks[0])])[:, 0], features, batch)

    def replay_terms(self, features: Tensor, batch: Batch) -> Terms:
        """A single head ranks new and remembered pairs as one batch."""
        return self.loss(features, batch) if self.model.config.single_head else super().replay_terms(features, batch)

    def distillation(
        self, features: Tensor, teacher: Self, teacher_features: Tensor, batch: Batch, task: str | None = None
    ) -> Tensor:
        heads = list(range(len(teacher.model.heads))) if task is None else [self._head_of(task)]
        now, before = self._rank_scores(features, heads), teacher._rank_scores(teacher_features, heads)
        scale = self.model.config.pair_scale
        return ranking_distillation(now, before, batch.groups, scale=scale, disjoint=self.pairs == "disjoint")

    def response(self, features: Tensor) -> Tensor:
        first, second = self.scores(features)
        return pair_probability(first, second, self.model.config.pair_scale)

    def fisher_loss(self, features: Tensor, batch: Batch) -> Tensor:
        """Against the pair's soft label, as in the authors' code; a hard one where spreads are unknown."""
        first, second = batch.ratings
        label = pair_probability(first, second, batch.spreads.nan_to_num().norm().clamp(min=1e-6))
        return binary_fidelity(self.response(features), label)

    def output(self, images: Images, readout: str) -> tuple[Any, Images]:
        model, config = self.model, self.model.config
        features, readable = self.run.encoded(images, self.encoder())
        if readout == OWN_READOUT or (readout == "oracle" and images.task not in self.learned()):
            return model.predict(features), readable
        if readout == "oracle":
            return model.predict(features, images.task), readable
        rule, _, scaling = readout.partition(":")
        return model.mix(features, model.head_weights(features, rule), scaling or config.head_scaling), readable

    @torch.no_grad()
    def findings(self, sets: list[RatedSet]) -> dict[str, Any]:
        """Where the gate sends each set's images, and the CORAL distances between the sets' gate features."""
        model, names = self.model, [each.name for each in sets]
        gate_features, shares = [], []
        for each in sets:
            features, _ = self.run.encoded(each.parts[self.run.settings.split], self.encoder())
            gate_features.append(model.gate_features(features).cpu().numpy())
            shares.append(shares_of(model.gate_distances(features).argmin(1), len(model.heads)))
        found: dict[str, Any] = {}
        if min(map(len, gate_features)) > 1:
            distances = [[coral_distance(first, second) for second in gate_features] for first in gate_features]
            found["coral"] = {"sets": names, "distances": distances}
        if not model.config.single_head:
            found["confusion"] = {"rows": names, "columns": self.learned(), "shares": shares}
        return found
