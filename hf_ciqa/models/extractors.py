"""The feature extractors of LwF-KG and LIQA, which hold everything between the pixels and the heads."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from .backbone_resnet import pool
from .backbone_transformer import STATISTICS
from .backbones import backbone_of, build_backbone
from .errors import InputError
from .layers import GroupedLinear, Standardiser, channel_statistics
from .scnn import Scnn

_SCNN_CROPS_AT_ONCE = 32


class Extractor:
    """A pooled ResNet. This is LIQA's extractor, and the base class of the others.

    Like `Backbone`, it is a wrapper and not a module. The networks belong to the model, so they keep their names.
    """

    has_shared_layer = False

    def __init__(self, model: Any) -> None:
        self.model, self.config, self.backbone = model, model.config, backbone_of(model.backbone)

    @staticmethod
    def add_networks(model: Any, config: Any) -> None:
        model.backbone = build_backbone(config.described_backbone(), transformer=False)

    def frozen_networks(self) -> list[nn.Module]:
        return []

    def learning_parameters(self, last_blocks: int | None) -> list[nn.Parameter]:
        """`last_blocks` limits how much of a vision transformer learns. All of a ResNet does."""
        return self.backbone.learning_parameters()

    def fit_standardiser(self, sample: Callable[[], Tensor]) -> None:
        """Fit the extractor's standardiser, if it has one, to the features that `sample` returns."""

    def head_widths(self) -> tuple[int, int]:
        """The widths of the two parts of `head_features`: the main features, and any block statistics."""
        return self.backbone.pooled_width(self.config.pooling), 0

    def encode(self, crops: Tensor) -> Tensor:
        """Run the networks that see pixels. The methods below take the mean of the result over an image's crops."""
        return pool(self.backbone.block_outputs(crops), self.config.pooling)

    def standardised(self, features: Tensor) -> Tensor:
        return features

    def head_features(self, features: Tensor) -> Tensor:
        return features


class TwoStreamExtractor(Extractor):
    """The extractor of LwF-KG's paper: a ResNet that learns, and a frozen S-CNN."""

    @staticmethod
    def add_networks(model: Any, config: Any) -> None:
        Extractor.add_networks(model, config)
        model.scnn = Scnn(config.scnn_widths)
        if config.gate_features == "resnet":
            model.gate_backbone = build_backbone(config.described_backbone(), transformer=False)

    def frozen_networks(self) -> list[nn.Module]:
        return [self.model.scnn, *([self.model.gate_backbone] if self.config.gate_features == "resnet" else [])]

    def head_widths(self) -> tuple[int, int]:
        config, width = self.config, self.backbone.width
        other = {"two_stream": config.scnn_widths[-1], "bilinear": width, "average": 1}[config.pooling]
        return width * other, self.backbone.statistics_width if config.stage_statistics else 0

    def gate_width(self) -> int:
        return {
            "scnn": self.config.scnn_widths[-1],
            "scnn_stages": 2 * sum(self.model.scnn.stage_widths),
            "resnet": self.backbone.width,
            "statistics": self.backbone.statistics_width,
        }[self.config.gate_features]

    def encode(self, crops: Tensor) -> Tensor:
        """Concatenate the pooled feature (Eq. 13), any block statistics and the gate's feature (Eq. 15)."""
        maps, stages = self.backbone.block_outputs(crops), self._scnn_stages(crops)
        parts = [self._pooled(maps[-1].float(), stages[-1].float())]
        if self.config.stage_statistics:
            parts.append(pool(maps, "stages"))
        if self.config.gate_features == "resnet":
            parts.append(backbone_of(self.model.gate_backbone).pooled(crops))
        elif self.config.gate_features == "scnn_stages":
            parts.append(channel_statistics(stages))
        elif self.config.gate_features == "scnn":
            parts.append(pool(stages, "average"))
        return torch.cat(parts, dim=1)

    def _scnn_stages(self, crops: Tensor) -> list[Tensor]:
        """Run the S-CNN in parts, as its full-size first layer would need 14 GB for the paper's batch of 256 crops."""
        if torch.compiler.is_compiling() or len(crops) <= _SCNN_CROPS_AT_ONCE:
            return self.model.scnn(crops)
        parts = map(self.model.scnn, crops.split(_SCNN_CROPS_AT_ONCE))
        return [torch.cat(stage) for stage in zip(*parts, strict=True)]

    def _pooled(self, plastic: Tensor, stable: Tensor) -> Tensor:
        if self.config.pooling == "average":
            return plastic.mean((2, 3))
        other = plastic
        if self.config.pooling == "two_stream":
            other = functional.interpolate(stable, plastic.shape[2:], mode="bilinear", align_corners=True)
        with torch.autocast(plastic.device.type, enabled=False):
            products = plastic.flatten(2) @ other.flatten(2).transpose(1, 2)
        return (products / (plastic.shape[2] * plastic.shape[3])).flatten(1)

    def head_features(self, features: Tensor) -> Tensor:
        width, statistics = self.head_widths()
        pooled = features[:, :width]
        pooled = functional.normalize((pooled + 1e-6).sqrt() if self.config.square_root else pooled, dim=-1)
        if not statistics:
            return pooled
        return torch.cat([pooled, features[:, width : width + statistics] / statistics**0.5], dim=1)

    def gate_features(self, features: Tensor) -> Tensor:
        gate = features[:, -self.gate_width() :]
        if self.config.gate_features == "scnn_stages":
            return (gate + 0.01).log() / self.gate_width() ** 0.5
        return functional.normalize(gate, dim=-1)


class SharedNetwork(nn.Module):
    """One layer over a backbone's block statistics. Like a ResNet's features, its outputs are never negative."""

    def __init__(self, width: int, size: int, groups: int) -> None:
        super().__init__()
        if groups < 1 or width % groups or size % groups:
            raise InputError(f"config.json: shared_groups must divide {width} and shared_size, {size}, and is {groups}")
        self.standardise = Standardiser(width)
        self.layer = nn.Linear(width, size) if groups == 1 else GroupedLinear(width, size, groups)

    def forward(self, features: Tensor) -> Tensor:
        return self.layer(self.standardise(features).to(self.layer.weight.dtype)).float().relu()


class TokenExtractor(Extractor):
    """A vision transformer's block statistics, followed by one layer that all tasks share. Both methods can use it."""

    has_shared_layer = True

    @staticmethod
    def add_networks(model: Any, config: Any) -> None:
        model.backbone = build_backbone(config.described_backbone(), transformer=True)
        width = backbone_of(model.backbone).statistics_width
        model.shared = SharedNetwork(width, config.shared_size, config.shared_groups)

    def learning_parameters(self, last_blocks: int | None) -> list[nn.Parameter]:
        return [*self.backbone.learning_parameters(last_blocks), *self.model.shared.parameters()]

    def fit_standardiser(self, sample: Callable[[], Tensor]) -> None:
        self.model.shared.standardise.fit(sample())

    def head_widths(self) -> tuple[int, int]:
        return self.config.shared_size, 0

    def gate_width(self) -> int:
        return len(STATISTICS) * self.backbone.width

    def encode(self, crops: Tensor) -> Tensor:
        return self.backbone.block_statistics(crops)

    def standardised(self, features: Tensor) -> Tensor:
        return self.model.shared.standardise(features)

    def head_features(self, features: Tensor) -> Tensor:
        return self.model.shared(features)

    def gate_features(self, features: Tensor) -> Tensor:
        """The mean over the blocks of the standardised statistics, at unit length."""
        return functional.normalize(self.standardised(features).unflatten(1, (-1, self.gate_width())).mean(1), dim=-1)
