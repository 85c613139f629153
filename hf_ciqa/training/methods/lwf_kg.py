"""Training LwF-KG."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from ...convert.scnn import load_scnn
from ...data.published.catalog import CATALOG
from ...metrics import coral_distance, srcc
from ...models.detail_head import less_damage
from ...models.errors import InputError
from ...models.losses import binary_fidelity, pair_probability, ranking_distillation, ranking_loss
from ...models.modeling_lwf_kg import LwfKgModel
from ..engine.phase import Terms
from ..inputs.batches import Batch
from ..inputs.examples import Images
from ..inputs.tasks import RatedSet, Task
from .backbones import load_state
from .base import OWN_READOUT, shares_of
from .continual import ContinualMethod
from .lwf_kg_classifier import ClassifierFitter, Fit
from .lwf_kg_fits import Ridge, direct_scales, fit_gate

MOST_RIDGE_IMAGES = 5000  # the time of a fit grows with the cube of their number
_USUAL_OVERLAP = 0.005  # for a recipe that goes on from a taught checkpoint, and sets no `gate_overlap`
_LEAST_DISAGREEMENT = 0.35  # the floor of 1 − SRCC, as heads that agree on the new pictures may differ on others
_POOLED_SHARE = 0.1  # the pooled feature's share of the variance; with more, a head learns content, not quality
# Takes calibrated scores of 1.5, 3 and 4.5 to about the same values.
_CALIBRATED_MAP = [1.2, -3.6]
# A steeper map would press other tasks' scores into ties at 1 and 5.
_LEAST_COSINE_SPREAD = 0.03
_LEAST_KEPT = 0.3  # the floor of 1 − damage, since dividing ratings by less would let a few pictures decide a fit
_MARGIN = 0.01  # the gain in SRCC that a head needs before it leaves out the tiles or the later blocks


def _matching(values: Tensor, targets: Tensor) -> Tensor:
    """The scale and shift that give values the mean and standard deviation of the targets."""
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
    # Above 0, a later task gets a classifier in place of the paper's gate, and this bounds the mean square of its
    # head's weight on each earlier task's pictures.
    gate_overlap: float = 0.0

    override_level = 0  # which of `ClassifierFitter.levels` is taken; `learn` sets it

    def new_model(self, config: dict[str, Any]) -> Any:
        weights = self.run.settings.weights
        scnn = load_scnn(weights.scnn) if weights.scnn else None
        widths = {"scnn_widths": [each.out_channels for each in scnn.features[::3]]} if scnn else {}
        model = super().new_model(config | widths | {"tasks": []})
        if scnn:
            model.scnn.load_state_dict(scnn.state_dict())
        return model

    def load_backbone(self, model: Any, state: dict[str, Tensor]) -> None:
        for resnet in filter(None, (model.backbone, getattr(model, "gate_backbone", None))):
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
        return self.model.scale_heads(self._rank_scores(features), "calibrated")

    def begin_task(self, task: Task) -> None:
        model, heads = self.model, len(self.model.heads)
        self.fit_extractor(task)
        self._earlier: Tensor | None = None
        prior = None
        if not 0 <= self.gate_overlap < 1:
            raise InputError(f"method.gate_overlap: must be from 0 to below 1, not {self.gate_overlap}")
        if heads and not model.config.single_head:
            sample, batch = self.training_features(task)
            with torch.no_grad():
                self._earlier = self._calibrated(sample)
                self._earlier_gate = self._head_weights(sample, model.config.readout)
                prior = self._earlier_gate.mean(0) * torch.stack([head.calibration[0] for head in model.heads])
                known = self.predict(sample)
            self._earlier_raw_scores = known.raw_scores
            self._agreement = np.nan_to_num(srcc(known.scores.cpu().numpy(), batch.ratings.cpu().numpy()))
        model.add_task(task.name, is_taught=self._needs_classifier())
        if len(model.heads) == heads:
            return
        if not model.config.single_head:
            self._fit_gate(task)
        if self.head_start == "ridge":
            self._start_head(task, prior)
        elif self.head_start == "direct":
            self._start_direct_head(task, prior)

    def _needs_classifier(self) -> bool:
        """A classifier protects only tasks with centroids, so models with other gates get one only if they must."""
        config = self.model.config
        suits = config.gate == "kmeans" or config.readout != "gate" or self.override_level > 0
        return bool(self.gate_overlap and self.model.heads and suits)

    def _fit_gate(self, task: Task) -> None:
        features = self._gate_features(self.training_features(task, None)[0])
        fit_gate(
            self.model.gates[-1], features, images_per_centroid=self.images_per_centroid, restarts=self.kmeans_restarts
        )
        if self.model.classifiers:
            self.classifier_fits = self._fit_classifiers()
            self.set_classifier(self.classifier_fits[self.override_level])

    def _gates_with_centroids(self) -> dict[str, Any]:
        return {name: g for name, g in zip(self.learned(), self.model.gates, strict=True) if g.kind == "kmeans"}

    def _fit_classifiers(self) -> list[Fit]:
        """Fit the last task's classifier at each override level. A head that agrees with the others may weigh more."""
        gates, taught = self._gates_with_centroids(), self.learned()[-len(self.model.classifiers) :]
        # Repeats fill a gate's last slots.
        prototypes = {
            name: gate.prototypes()[: len(gate.centroids.cpu().unique(dim=0))] for name, gate in gates.items()
        }
        overlap = (self.gate_overlap or _USUAL_OVERLAP) / max(1 - self._agreement, _LEAST_DISAGREEMENT)
        originals = [name for name in gates if name in CATALOG and name not in taught]
        return ClassifierFitter(prototypes, originals, min(overlap, 0.9)).levels()

    def set_classifier(self, fit: Fit) -> None:
        classifier, gates = self.model.classifiers[-1], self._gates_with_centroids()
        for name, row in zip(gates, classifier.coefficients.zero_().view(len(gates), -1), strict=True):
            if name in fit.coefficients:
                row[: len(fit.coefficients[name])].copy_(fit.coefficients[name])
        self.classifier_fit = fit
        classifier.bias.fill_(fit.bias)
        classifier.bandwidth.fill_(fit.bandwidth)

    def overridden(self) -> list[str]:
        """The earlier tasks whose pictures the last head may take."""
        if not self.model.classifiers:
            return self.learned()[:-1] if self.model.config.single_head else []
        return [name for name in self.learned()[:-1] if name not in self.classifier_fit.protected]

    def _mixed(self, part: str, prior: Tensor) -> Tensor:
        """The sum of the earlier heads' tensors of this name, weighted by `prior`."""
        return prior @ torch.stack([getattr(head, part) for head in self.model.heads[:-1]])

    def _undamaged(self, features: Tensor, ratings: Tensor) -> Tensor:
        """The scores that the latest head must give so that they equal the ratings after damage is taken off."""
        if not self.model.detail:
            return ratings
        kept = 1 - self.model.heads[-1].damage_weight * self.damage(features)
        return 1 + (ratings - 1) / kept.clamp(min=_LEAST_KEPT)

    @torch.no_grad()
    def _start_direct_head(self, task: Task, prior: Tensor | None) -> None:
        """Fit the head by ridge regression. Leave-one-out validation decides whether tiles and later blocks are used.

        A preference about colour or grain shows in the first blocks, and the later ones only add noise to its fit.
        """
        model, head = self.model, self.model.heads[-1]
        if not model.extractor.has_shared_layer or prior is None:
            raise InputError("method.head_start: `direct` needs the pooling `tokens`, and an earlier task")
        features, batch = self.training_features(task, MOST_RIDGE_IMAGES // len(task.sets))
        inputs, known = self.standardised(features), self._rank_scores(features)[:, :-1] @ prior
        columns = torch.cat([inputs, known[:, None]], dim=1)
        blocks, fits = len(model.extractor.backbone.blocks), []
        for depth in (blocks, max(blocks // 3, 1)):
            ridge = Ridge(columns, direct_scales(columns, inputs.shape[1] * depth // blocks))
            for share in (1.0, 0.0) if model.detail else (1.0,):
                head.damage_weight.fill_(share)
                weights, left_out = ridge.fit(self._undamaged(features, batch.ratings))
                scores = less_damage(left_out, share * self.damage(features))
                agreement = np.nan_to_num(srcc(scores.cpu().numpy(), batch.ratings.cpu().numpy()))
                fits.append((agreement + (share + (depth == blocks)) * _MARGIN, share, weights))
        _, share, weights = max(fits, key=lambda fit: fit[:2])
        head.damage_weight.fill_(share)
        head.weight.copy_(weights[-1] * self._mixed("weight", prior))
        head.direct.copy_(weights[-1] * self._mixed("direct", prior) + weights[:-1])

    @torch.no_grad()
    def _start_head(self, task: Task, prior: Tensor | None) -> None:
        features, batch = self.training_features(task, MOST_RIDGE_IMAGES // len(task.sets))
        inputs, start = self.extracted(features), torch.zeros_like(self.model.heads[-1].weight)
        if prior is not None:
            prior = self._mixed("weight", prior)
            covariance = torch.stack([inputs @ prior, batch.ratings]).cov()
            start = prior * (covariance[0, 1] / covariance[0, 0].clamp(min=1e-12)).clamp(min=0)
        weights, _ = Ridge(inputs, self._scales(inputs)).fit(batch.ratings - inputs @ start)
        self.model.heads[-1].weight.copy_(start + weights)

    def _scales(self, inputs: Tensor) -> Tensor:
        """Column scales that fix the variance of the pooled feature, and give each block statistic an equal one."""
        scales = []
        for block, each_column in zip(inputs.split(self.model.extractor.head_widths(), 1), (False, True), strict=True):
            spread = block.std(0, correction=0) if block.numel() else block.new_zeros(0)  # no block statistics
            scale = 1 / (spread + 0.2 * spread.mean() + 1e-9) if each_column else torch.ones_like(spread)
            scales.append(scale / (scale * spread).norm().clamp(min=1e-9))
        return torch.cat([scales[0] * _POOLED_SHARE**0.5, scales[1]])

    @torch.no_grad()
    def end_task(self, task: Task) -> None:
        model, config = self.model, self.model.config
        features, batch = self.training_features(task)
        targets = self._undamaged(features, batch.ratings)
        if self._earlier is not None:
            # Distillation preserves the differences between an old head's scores, but not their level.
            drifts = (self._calibrated(features)[:, :-1] - self._earlier).mean(0)
            for head, drift in zip(model.heads, drifts, strict=False):
                head.calibration[1] -= drift
            if self.calibrate_to == "model":
                targets = (self._earlier * self._earlier_gate).sum(1)
            if model.classifiers and config.head_scaling == "unit":
                targets = self._earlier_raw_scores
        model.heads[-1].calibration.copy_(_matching(self._rank_scores(features)[:, -1], targets))
        if model.classifiers:  # another map would move the earlier tasks' scores
            return
        if config.head_scaling == "calibrated":
            config.score_map = list(_CALIBRATED_MAP)
        else:
            raw = self.predict(features).raw_scores
            slope = _CALIBRATED_MAP[0] / max(raw.std(correction=0).item(), _LEAST_COSINE_SPREAD)
            config.score_map = [slope, -slope * raw.mean().item()]

    def _ranking(self, scores: Tensor, features: Tensor, batch: Batch) -> Tensor:
        """Eq. 12: one mean over the batch's pairs, whichever sets they come from."""
        scale, disjoint, as_one = self.model.config.pair_scale, self.pairs == "disjoint", torch.zeros_like(batch.groups)
        ratings = self._undamaged(features, batch.ratings).detach()
        return ranking_loss(scores, ratings, batch.groups, sets=as_one, scale=scale, disjoint=disjoint)

    def _rank_scores(self, features: Tensor, heads: list[int] | None = None) -> Tensor:
        """A loss must name its heads. Any other would get a gradient of zero, and weight decay would then erase it."""
        return self.model.rank_scores(self.without_damage(features), heads)

    def _head_weights(self, features: Tensor, readout: str) -> Tensor:
        return self.model.head_weights(self.without_damage(features), readout)

    def _gate_features(self, features: Tensor) -> Tensor:
        return self.model.extractor.gate_features(self.without_damage(features))

    def scores(self, features: Tensor) -> Tensor:
        if self.train_with_gate:
            return (self._rank_scores(features) * self._head_weights(features, "gate")).sum(1)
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
        features, readable = self.run.encoded(images, self.encoder())
        if readout in (OWN_READOUT, "oracle"):
            task = images.task if readout == "oracle" and images.task in self.learned() else None
            return self.predict(features, task=task), readable
        rule, _, scaling = readout.partition(":")
        weights, scaling = self._head_weights(features, rule), scaling or self.model.config.head_scaling
        return self.model.mix(self.without_damage(features), weights, scaling, self.damage(features)), readable

    @torch.no_grad()
    def findings(self, sets: list[RatedSet]) -> dict[str, Any]:
        """Where the gate sends each set's images, and the CORAL distances between the sets' gate features."""
        model, names = self.model, [each.name for each in sets]
        gate_features, shares = [], []
        for each in sets:
            features, _ = self.run.encoded(each.parts[self.run.settings.split], self.encoder())
            gate_features.append(self._gate_features(features).cpu().numpy())
            shares.append(shares_of(model.gate_distances(self.without_damage(features)).argmin(1), len(model.heads)))
        found: dict[str, Any] = {}
        if min(map(len, gate_features)) > 1:
            distances = [[coral_distance(first, second) for second in gate_features] for first in gate_features]
            found["coral"] = {"sets": names, "distances": distances}
        if not model.config.single_head:
            found["confusion"] = {"rows": names, "columns": self.learned(), "shares": shares}
        return found
