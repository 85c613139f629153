"""The feature extractor that LwF-KG and LIQA share."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from .backbones import backbone_of, build_backbone
from .configuration_continual import ContinualConfig
from .detail_head import DetailHead, less_damage, worst_tile
from .errors import InputError
from .layers import Standardiser
from .modeling_quality import QualityModel


class GroupedLinear(nn.Module):
    """A linear layer for each of `groups` equal parts of the inputs."""

    def __init__(self, width: int, size: int, groups: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(groups, width // groups, size // groups) * (groups / width) ** 0.5)
        # Outputs start mostly above zero, so that a rectifier hides little of what later tasks need.
        self.bias = nn.Parameter(torch.full((size,), 1.5))

    def forward(self, inputs: Tensor) -> Tensor:
        parts = inputs.unflatten(1, (len(self.weight), -1)).transpose(0, 1)
        return (parts @ self.weight).transpose(0, 1).flatten(1) + self.bias


class SharedNetwork(nn.Module):
    """One layer over a frozen backbone's statistics. Like a ResNet's, its features are never negative."""

    def __init__(self, width: int, size: int, groups: int) -> None:
        super().__init__()
        if groups < 1 or width % groups or size % groups:
            raise InputError(f"config.json: shared_groups must divide {width} and shared_size, {size}, and is {groups}")
        self.width = width
        self.standardise = Standardiser(width)
        self.layer = nn.Linear(width, size) if groups == 1 else GroupedLinear(width, size, groups)

    def inputs(self, features: Tensor) -> Tensor:
        return self.standardise(features[:, : self.width])

    def forward(self, features: Tensor) -> Tensor:
        return self.layer(self.inputs(features).to(self.layer.weight.dtype)).float().relu()


class ContinualModel(QualityModel):
    """A ResNet; or a vision transformer, the `shared` network over it, and perhaps a `detail` head.

    `predict` takes an image's features, after which may stand the damage that the detail head found.
    """

    def __init__(self, config: ContinualConfig) -> None:
        super().__init__(config)
        self.backbone = build_backbone(config.described_backbone(), transformer=config.pooling == "tokens")
        self.shared: Any = None
        self.detail: Any = None
        if config.pooling == "tokens":
            self.shared = SharedNetwork(
                backbone_of(self.backbone).statistics_width, config.shared_size, config.shared_groups
            )
        if config.detail_backbone:
            self.detail = DetailHead(config.detail_backbone, config.detail_backbone_args, config.detail_size, 0)

    def backbones(self) -> list[nn.Module]:
        """The first may learn, and the others never do."""
        return [self.backbone, self.detail.trunk] if self.detail else [self.backbone]

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for stable in self.backbones()[1:]:
            stable.eval().requires_grad_(False)
        return self

    def encode(self, crops: Tensor) -> Tensor:
        return backbone_of(self.backbone).block_statistics(crops)

    def damage(self, features: Tensor) -> Tensor:
        """(images,): zero where no tile was seen."""
        return features[:, self.shared.width if self.shared else features.shape[1] :].sum(1)

    def _less_detail(self, scores: Tensor, damage: Tensor) -> dict[str, Tensor]:
        if not self.detail:
            return {"scores": scores}
        lowered = less_damage(scores, damage)
        return {"scores": lowered, "detail_cost": scores - lowered}

    def _seen(
        self,
        pixel_values: Tensor,
        crop_shapes: Tensor | None,
        tile_values: Tensor | None,
        tile_boxes: Tensor | None,
        image_sizes: Tensor | None,
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """What `predict` takes, and the output's `worst_tile` where there is one."""
        features = self.features(pixel_values, crop_shapes)
        if not self.detail or tile_values is None or image_sizes is None:
            return features, {}
        tiles = self.detail.features(tile_values, image_sizes)
        with self._in_float32(features):
            parts, _ = self.detail(tiles)
        features = torch.cat([features, parts.sum(1, keepdim=True)], dim=1)
        return features, {} if tile_boxes is None else {"worst_tile": worst_tile(parts, tile_boxes)}
