"""LwF-KG: a head for each task, mixed by a gate that needs no task label."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from .configuration_lwf_kg import LwfKgConfig
from .errors import InputError
from .extractors import TwoStreamExtractor
from .layers import Perceptron
from .losses import ranking_loss
from .modeling_continual import ContinualModel
from .outputs import LwfKgOutput


class TaskHead(nn.Module):
    """A linear head, with the scale and shift that map its output to the ratings of its task.

    Over a shared layer it has two more parts, which only `learn` sets. `direct` weighs that layer's inputs, for
    preferences that its outputs do not capture, and `damage_weight` scales the damage that the detail head finds.
    """

    calibration: Tensor
    direct: Tensor

    def __init__(self, width: int, direct_width: int = 0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(width) * (2 / width) ** 0.5)
        self.register_buffer("calibration", torch.tensor([1.0, 0.0]))
        if direct_width:
            self.register_buffer("direct", torch.zeros(direct_width))
            self.register_buffer("detail_share", torch.ones(()))

    @property
    def damage_weight(self) -> Any:
        return self.detail_share  # This is the tensor's name in released checkpoints.


class TaskGate(nn.Module):
    """The distance of an image's gate feature from the training images of one task.

    In earlier releases `learn` also fitted a linear term that is subtracted from it. Checkpoints call that `reach`.
    """

    centroids: Tensor

    def __init__(self, config: LwfKgConfig, width: int, kind: str, *, has_linear_term: bool) -> None:
        super().__init__()
        self.kind, self.has_unit_features = kind, config.gate_features != "scnn_stages"
        if self.kind == "autoencoder":
            self.autoencoder = Perceptron(width, max(width // 2, 1), width)
        else:
            self.register_buffer("centroids", torch.zeros(config.num_centroids if self.kind == "kmeans" else 1, width))
        self.register_buffer("reach", torch.zeros(width + 1) if has_linear_term else None)

    def forward(self, features: Tensor) -> Tensor:
        distances = self._distance(features)
        linear_term: Any = self.reach
        return distances if linear_term is None else distances - features @ linear_term[:-1].float() - linear_term[-1]

    def prototypes(self) -> Tensor:
        """The centroids, moved apart until they have the variance of the task's images, which they represent."""
        centroids = self.centroids.float()
        if not self.has_unit_features:
            return centroids
        mean = centroids.mean(0)
        # Vectors of unit length have the total variance 1 − ‖mean‖².
        ratio = (1 - mean.square().sum()) / (centroids - mean).square().sum(1).mean().clamp(min=1e-6)
        return functional.normalize(mean + ratio.clamp(min=1).sqrt() * (centroids - mean), dim=-1)

    def _distance(self, features: Tensor) -> Tensor:
        if self.kind == "autoencoder":
            rebuilt = functional.normalize(self.autoencoder(features).relu(), dim=-1)
            return (rebuilt - functional.normalize(features, dim=-1)).square().mean(-1)
        centroids = self.centroids.float()
        # A matrix product finds the nearest centroid in little memory, and a subtraction gives its exact distance.
        nearest = (centroids.square().sum(-1) - 2 * features @ centroids.T).argmin(-1)
        squares = (features - centroids[nearest]).square()
        return (squares.sum(-1) + 1e-12).sqrt() if self.kind == "kmeans" else squares.mean(-1)


class TaskClassifier(nn.Module):
    """A Gaussian kernel classifier over the prototypes, which weighs a taught task's head against all earlier heads."""

    coefficients: Tensor
    bias: Tensor
    bandwidth: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("coefficients", torch.zeros(size))
        self.register_buffer("bias", torch.zeros(()))
        self.register_buffer("bandwidth", torch.ones(()))

    def forward(self, squared_distances: Tensor) -> Tensor:
        """Return the weight, (images, 1). The distances to the prototypes of later tasks are ignored."""
        kernel = (-squared_distances[:, : len(self.coefficients)] / self.bandwidth.float()).exp()
        return (kernel @ self.coefficients.float()[:, None] + self.bias.float()).sigmoid()


class LwfKgModel(ContinualModel):
    """Zhang et al., "Continual Learning for Blind Image Quality Assessment", TPAMI 2023."""

    config_class = LwfKgConfig
    resnet_extractor = TwoStreamExtractor

    def __init__(self, config: LwfKgConfig) -> None:
        super().__init__(config)
        self.heads: Any = nn.ModuleList()
        self.gates: Any = nn.ModuleList()
        self.classifiers: Any = nn.ModuleList()
        for index in range(len(config.tasks)):
            self._add_head(is_taught=index >= len(config.tasks) - config.num_taught_tasks)
        self.post_init()
        self.train()

    def _add_head(self, *, is_taught: bool) -> None:
        if self.config.single_head and self.heads:
            return
        extractor, kind = self.extractor, "kmeans" if is_taught else self.config.gate
        direct_width = extractor.backbone.statistics_width if extractor.has_shared_layer else 0
        self.heads.append(TaskHead(sum(extractor.head_widths()), direct_width))
        self.gates.append(TaskGate(self.config, extractor.gate_width(), kind, has_linear_term=bool(direct_width)))
        if is_taught:
            with_prototypes = sum(gate.kind == "kmeans" for gate in self.gates)
            self.classifiers.append(TaskClassifier(with_prototypes * self.config.num_centroids))

    def add_task(self, name: str, *, is_taught: bool = False) -> None:
        """Add an untrained head and gate for a new task. A taught task gets a classifier, as do all that follow it."""
        if name in self.config.tasks:
            raise InputError(f"{name}: the model already has a task of this name")
        self.config.tasks = [*self.config.tasks, name]
        self._add_head(is_taught=is_taught or bool(self.classifiers))
        self.config.num_taught_tasks = len(self.classifiers)
        self.to(self.device)

    def rank_scores(self, features: Tensor, indices: list[int] | None = None) -> Tensor:
        """The uncalibrated outputs of these heads, or of all: (images, heads). They only rank images within a head."""
        heads = self.heads if indices is None else [self.heads[index] for index in indices]
        scores = self.extractor.head_features(features) @ torch.stack([head.weight for head in heads], dim=1).float()
        if self.extractor.has_shared_layer:
            direct = torch.stack([head.direct for head in heads], dim=1).float()
            scores = scores + self.extractor.standardised(features) @ direct
        return scores

    def scale_heads(self, rank_scores: Tensor, scaling: str) -> Tensor:
        """A taught head is always calibrated, to the scale of the heads before it."""
        scale, shift = torch.stack([head.calibration for head in self.heads], dim=1).float()
        calibrated, count = rank_scores * scale + shift, self._untaught_heads()
        if scaling != "unit":
            return calibrated
        unit = rank_scores / torch.stack([head.weight.float().norm() for head in self.heads])
        return torch.cat([unit[:, :count], calibrated[:, count:]], dim=1) if self.classifiers else unit

    def _untaught_heads(self) -> int:
        return len(self.heads) - len(self.classifiers)

    def gate_distances(self, features: Tensor) -> Tensor:
        """Each image's distance from each task (Eq. 16), with the shape (images, heads)."""
        gate_features = self.extractor.gate_features(features)
        return torch.stack([gate(gate_features) for gate in self.gates], dim=1)

    def head_weights(self, features: Tensor, readout: str) -> Tensor:
        """The heads' weights by Eq. 17 or another `readout`. Each taught head then takes a share from earlier heads."""
        count = self._untaught_heads()
        weights = (-self.config.gate_temperature * self.gate_distances(features)[:, :count]).softmax(-1)
        if readout != "gate":
            latest = self._only_head(count - 1, features)[:, :count]
            weights = latest if readout == "latest" else (weights + latest) / 2
        if not self.classifiers:
            return weights
        points = self.extractor.gate_features(features)
        prototypes = torch.cat([gate.prototypes() for gate in self.gates if gate.kind == "kmeans"])
        squares = points.square().sum(1, keepdim=True) - 2 * points @ prototypes.T + prototypes.square().sum(1)
        for classifier in self.classifiers:
            share = classifier(squares)
            weights = torch.cat([weights * (1 - share), share], dim=1)
        return weights

    def _only_head(self, index: int, features: Tensor) -> Tensor:
        return torch.eye(len(self.heads), device=features.device)[index].expand(features.shape[0], -1)

    def predict(self, features: Tensor, task: str | None = None, damage: Tensor | float = 0.0) -> LwfKgOutput:
        config = self.config
        if task is None:
            weights = self.head_weights(features, config.readout)
        elif task in config.tasks:
            weights = self._only_head(0 if config.single_head else config.tasks.index(task), features)
        else:
            raise InputError(f"{task}: no such task; this model has {', '.join(config.tasks)}")
        return self.mix(features, weights, config.head_scaling, damage)

    def mix(self, features: Tensor, weights: Tensor, scaling: str, damage: Tensor | float = 0.0) -> LwfKgOutput:
        """Score the images by the weighted sum of the heads' outputs (Eq. 18)."""
        head_scores = self.scale_heads(self.rank_scores(features), scaling)
        raw_scores = (weights * head_scores).sum(-1)
        slope, offset = self.config.score_map
        if self.detail:
            damage = damage * (weights * torch.stack([head.damage_weight for head in self.heads])).sum(-1)
        scores = self._score_fields(1 + 4 * (slope * raw_scores + offset).sigmoid(), damage)
        return LwfKgOutput(raw_scores=raw_scores, head_scores=head_scores, gate_weights=weights, **scores)

    def forward(
        self,
        pixel_values: Tensor,
        crop_shapes: Tensor | None = None,
        labels: Tensor | None = None,
        task: str | None = None,
        tile_values: Tensor | None = None,
        tile_boxes: Tensor | None = None,
        image_sizes: Tensor | None = None,
        embedding: bool = False,
    ) -> LwfKgOutput:
        """`task` names the head to use in the gate's place. `labels` give Eq. 10 for that head, or for the latest.

        The others are as in LIQE.
        """
        features = self.features(pixel_values, crop_shapes)
        damage, worst = self._tile_damage(tile_values, tile_boxes, image_sizes)
        with self._in_float32(features):
            output = self.predict(features, task, damage)
            output.pooler_output = self.extractor.head_features(features) if embedding else None
            if labels is None:
                return LwfKgOutput(worst_tile=worst, **output)
            head = -1 if task is None or self.config.single_head else self.config.tasks.index(task)
            loss = ranking_loss(self.rank_scores(features)[:, head], labels, scale=self.config.pair_scale)
        return LwfKgOutput(loss=loss, worst_tile=worst, **output)
