"""LwF-KG: a head for each task, mixed by a gate that needs no task label."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from .backbone_resnet import pool
from .backbone_transformer import STATISTICS
from .backbones import backbone_of, build_backbone
from .configuration_lwf_kg import LwfKgConfig
from .errors import InputError
from .layers import Perceptron, channel_statistics
from .losses import ranking_loss
from .modeling_continual import ContinualModel
from .outputs import LwfKgOutput
from .scnn import Scnn


class TaskHead(nn.Module):
    """A linear head, and the scale and shift that take it to the ratings of its task.

    Over a shared network it has two more parts, which only `learn` sets: `direct` weighs that network's inputs, for
    opinions that its outputs do not hold, and `detail_share` is how much of the tiles' damage counts.
    """

    calibration: Tensor
    direct: Tensor
    detail_share: Tensor

    def __init__(self, width: int, direct_width: int = 0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(width) * (2 / width) ** 0.5)
        self.register_buffer("calibration", torch.tensor([1.0, 0.0]))
        if direct_width:
            self.register_buffer("direct", torch.zeros(direct_width))
            self.register_buffer("detail_share", torch.ones(()))


class TaskGate(nn.Module):
    """How far a gate feature lies from one task's training images.

    Over a shared network it has one more part, which `learn` set in earlier releases: `reach`, the weights and
    intercept of a linear term that is taken off the distance.
    """

    centroids: Tensor
    reach: Tensor | None

    def __init__(self, config: LwfKgConfig, width: int, kind: str) -> None:
        super().__init__()
        self.kind, self.has_unit_features = kind, config.gate_features != "scnn_stages"
        if self.kind == "autoencoder":
            self.autoencoder = Perceptron(width, max(width // 2, 1), width)
        else:
            self.register_buffer("centroids", torch.zeros(config.num_centroids if self.kind == "kmeans" else 1, width))
        self.register_buffer("reach", torch.zeros(width + 1) if config.pooling == "tokens" else None)

    def forward(self, features: Tensor) -> Tensor:
        distances = self._distance(features)
        return distances if self.reach is None else distances - features @ self.reach[:-1].float() - self.reach[-1]

    def stand_ins(self) -> Tensor:
        """The centroids, spread out as far as the task's pictures were: means lie closer together than pictures do."""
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
        # Products find the nearest in little memory; the difference then gives its distance without their rounding.
        nearest = (centroids.square().sum(-1) - 2 * features @ centroids.T).argmin(-1)
        squares = (features - centroids[nearest]).square()
        return (squares.sum(-1) + 1e-12).sqrt() if self.kind == "kmeans" else squares.mean(-1)


class TaskClassifier(nn.Module):
    """The weight of a taught task's head against all earlier heads: a Gaussian kernel classifier over stand-ins."""

    coefficients: Tensor
    bias: Tensor
    bandwidth: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("coefficients", torch.zeros(size))
        self.register_buffer("bias", torch.zeros(()))
        self.register_buffer("bandwidth", torch.ones(()))

    def forward(self, squared_distances: Tensor) -> Tensor:
        """From the distances to all tasks' stand-ins, of which it knows those up to its own: (images, 1)."""
        kernel = (-squared_distances[:, : len(self.coefficients)] / self.bandwidth.float()).exp()
        return (kernel @ self.coefficients.float()[:, None] + self.bias.float()).sigmoid()


class LwfKgModel(ContinualModel):
    """Zhang et al., "Continual Learning for Blind Image Quality Assessment", TPAMI 2023."""

    config_class = LwfKgConfig

    def __init__(self, config: LwfKgConfig) -> None:
        super().__init__(config)
        self.scnn: Any = None
        self.gate_backbone = None
        if self.shared:
            self.head_blocks = [config.shared_size, 0]
            self.gate_width = len(STATISTICS) * backbone_of(self.backbone).width
        else:
            self._add_stable_streams(config)
        self.head_width = sum(self.head_blocks)
        self.heads: Any = nn.ModuleList()
        self.gates: Any = nn.ModuleList()
        self.classifiers: Any = nn.ModuleList()
        for index in range(len(config.tasks)):
            self._add_head(is_taught=index >= len(config.tasks) - config.num_taught_tasks)
        self.post_init()
        self.train()

    def _add_stable_streams(self, config: LwfKgConfig) -> None:
        self.scnn = Scnn(config.scnn_widths)
        if config.gate_features == "resnet":
            self.gate_backbone = build_backbone(config.described_backbone(), transformer=False)
        plastic, stable = self.backbone.num_features, config.scnn_widths[-1]
        pooled = plastic * {"two_stream": stable, "bilinear": plastic, "average": 1}[config.pooling]
        self.head_blocks = [pooled, backbone_of(self.backbone).statistics_width if config.stage_statistics else 0]
        gate_widths = {"scnn": stable, "resnet": plastic, "scnn_stages": 2 * sum(self.scnn.stage_widths)}
        self.gate_width = gate_widths.get(config.gate_features, self.head_blocks[1])

    def _add_head(self, *, is_taught: bool) -> None:
        if self.config.single_head and self.heads:
            return
        self.heads.append(TaskHead(self.head_width, self.shared.width if self.shared else 0))
        self.gates.append(TaskGate(self.config, self.gate_width, "kmeans" if is_taught else self.config.gate))
        if is_taught:
            with_stand_ins = sum(gate.kind == "kmeans" for gate in self.gates)
            self.classifiers.append(TaskClassifier(with_stand_ins * self.config.num_centroids))

    def add_task(self, name: str, *, is_taught: bool = False) -> None:
        """Grow an untrained head and gate for a new task. A taught task gets a classifier, as do all that follow it."""
        if name in self.config.tasks:
            raise InputError(f"{name}: the model already has a task of this name")
        self.config.tasks = [*self.config.tasks, name]
        self._add_head(is_taught=is_taught or bool(self.classifiers))
        self.config.num_taught_tasks = len(self.classifiers)
        self.to(self.device)

    def backbones(self) -> list[nn.Module]:
        return [*super().backbones(), *(each for each in (self.scnn, self.gate_backbone) if each is not None)]

    def encode(self, crops: Tensor) -> Tensor:
        """The pooled feature (Eq. 13), any stage statistics, then the gate's feature (Eq. 15); none is normalised."""
        if self.shared:
            return super().encode(crops)
        maps = backbone_of(self.backbone).block_outputs(crops)
        plastic = maps[-1].float()
        statistics = [pool(maps, "stages")] if self.config.stage_statistics else []
        stages = self.scnn(crops)
        gate = []
        if self.gate_backbone is not None:
            gate = [backbone_of(self.gate_backbone).pooled(crops)]
        elif self.config.gate_features == "scnn_stages":
            gate = [channel_statistics(stages)]
        elif self.config.gate_features == "scnn":
            gate = [stages[-1].float().mean((2, 3))]
        if self.config.pooling == "average":
            return torch.cat([plastic.mean((2, 3)), *statistics, *gate], dim=1)
        other = plastic
        if self.config.pooling == "two_stream":
            other = functional.interpolate(stages[-1].float(), plastic.shape[2:], mode="bilinear", align_corners=True)
        with self._in_float32(plastic):
            pooled = plastic.flatten(2) @ other.flatten(2).transpose(1, 2) / (plastic.shape[2] * plastic.shape[3])
        return torch.cat([pooled.flatten(1), *statistics, *gate], dim=1)

    def head_features(self, features: Tensor) -> Tensor:
        if self.shared:
            return self.shared(features)
        pooled = features[:, : self.head_blocks[0]]
        pooled = functional.normalize((pooled + 1e-6).sqrt() if self.config.square_root else pooled, dim=-1)
        if not self.config.stage_statistics:
            return pooled
        return torch.cat([pooled, features[:, self.head_blocks[0] : self.head_width] / self.head_blocks[1] ** 0.5], 1)

    def gate_features(self, features: Tensor) -> Tensor:
        if self.shared:
            blocks = self.shared.inputs(features).unflatten(1, (-1, self.gate_width))
            return functional.normalize(blocks.mean(1), dim=-1)
        gate = features[:, -self.gate_width :]
        if self.config.gate_features == "scnn_stages":
            return (gate + 0.01).log() / self.gate_width**0.5
        return functional.normalize(gate, dim=-1)

    def rank_scores(self, features: Tensor, indices: list[int] | None = None) -> Tensor:
        """These heads' outputs, or all, as trained: (images, heads). Only differences within a column mean anything."""
        heads = self.heads if indices is None else [self.heads[index] for index in indices]
        scores = self.head_features(features) @ torch.stack([head.weight for head in heads], dim=1).float()
        if not self.shared:
            return scores
        return scores + self.shared.inputs(features) @ torch.stack([head.direct for head in heads], dim=1).float()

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
        """Eq. 16: (images, heads)."""
        gate_features = self.gate_features(features)
        return torch.stack([gate(gate_features) for gate in self.gates], dim=1)

    def head_weights(self, features: Tensor, readout: str) -> Tensor:
        """Eq. 17, or what another read-out puts in its place. Each taught head then takes its share from the others."""
        count = self._untaught_heads()
        weights = (-self.config.gate_temperature * self.gate_distances(features)[:, :count]).softmax(-1)
        if readout != "gate":
            latest = self._only_head(count - 1, features)[:, :count]
            weights = latest if readout == "latest" else (weights + latest) / 2
        if not self.classifiers:
            return weights
        points = self.gate_features(features)
        stand_ins = torch.cat([gate.stand_ins() for gate in self.gates if gate.kind == "kmeans"])
        squares = points.square().sum(1, keepdim=True) - 2 * points @ stand_ins.T + stand_ins.square().sum(1)
        for classifier in self.classifiers:
            share = classifier(squares)
            weights = torch.cat([weights * (1 - share), share], dim=1)
        return weights

    def _only_head(self, index: int, features: Tensor) -> Tensor:
        return torch.eye(len(self.heads), device=features.device)[index].expand(features.shape[0], -1)

    def predict(self, features: Tensor, task: str | None = None) -> LwfKgOutput:
        config = self.config
        if task is None:
            weights = self.head_weights(features, config.readout)
        elif task in config.tasks:
            weights = self._only_head(0 if config.single_head else config.tasks.index(task), features)
        else:
            raise InputError(f"{task}: no such task; this model has {', '.join(config.tasks)}")
        return self.mix(features, weights, config.head_scaling)

    def mix(self, features: Tensor, weights: Tensor, scaling: str) -> LwfKgOutput:
        """Eq. 18."""
        head_scores = self.scale_heads(self.rank_scores(features), scaling)
        raw_scores = (weights * head_scores).sum(-1)
        slope, offset = self.config.score_map
        damage = self.damage(features)
        if self.detail:
            damage = damage * (weights * torch.stack([head.detail_share for head in self.heads])).sum(-1)
        scores = self._less_detail(1 + 4 * (slope * raw_scores + offset).sigmoid(), damage)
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
        features, tile = self._seen(pixel_values, crop_shapes, tile_values, tile_boxes, image_sizes)
        with self._in_float32(features):
            output = self.predict(features, task)
            output.pooler_output = self.head_features(features) if embedding else None
            if labels is None:
                return LwfKgOutput(**output, **tile)
            head = -1 if task is None or self.config.single_head else self.config.tasks.index(task)
            loss = ranking_loss(self.rank_scores(features)[:, head], labels, scale=self.config.pair_scale)
        return LwfKgOutput(loss=loss, **output, **tile)
