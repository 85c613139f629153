"""The detail head, which measures damage, such as noise or blur, in a few full-resolution tiles of a picture."""

from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from .backbone_resnet import ResNetBackbone, pool
from .backbones import build_backbone
from .configuration_backbone import BackboneConfig
from .layers import Standardiser

# The side of the rated training photos. A smaller picture has less detail than they do, which its tiles cannot show.
FULL_SIDE = 512
_NEARLY = 1 - 1e-4


def less_damage(scores: Tensor, damage: Tensor | float) -> Tensor:
    """1 + (score − 1)(1 − damage), for a damage from 0 to 1."""
    return 1 + (scores - 1) * (1 - damage)


class TileFeatures(NamedTuple):
    statistics: Tensor  # (images, tiles, width)
    shortfall: Tensor  # (images, tiles, 1): by how many octaves the picture is smaller than `FULL_SIDE`


class Damage(NamedTuple):
    share: Tensor  # (images,): the share of the score that is lost, from 0 to 1
    causes: Tensor  # (images, distortions): the probability that each distortion is the cause
    per_tile: Any = None  # (images, tiles): each tile's part of `share`


def worst_tile(damage: Damage, boxes: Tensor | None) -> Tensor | None:
    """From each image's boxes, (images, tiles, 4), select that of the tile that adds most to the damage."""
    if boxes is None:
        return None
    # The first of nearly equal tiles is taken, so that the choice does not depend on a processor's rounding.
    is_worst = damage.per_tile >= damage.per_tile.amax(1, keepdim=True) * _NEARLY
    return boxes.gather(1, is_worst.float().argmax(1)[:, None, None].expand(-1, 1, 4))[:, 0]


class DetailHead(nn.Module):
    """Each tile gets a damage from 0 to 1 and a weight, both of which depend on the picture's other tiles.

    A smooth tile is out-of-focus background if another is sharp, and blur if none is.
    """

    def __init__(self, backbone: str, backbone_args: dict[str, Any] | None, width: int, distortions: int) -> None:
        super().__init__()
        self.trunk = build_backbone(BackboneConfig(backbone, backbone_args or {}), transformer=False)
        self.trunk.layer4 = nn.Identity()
        statistics_width = 2 * sum(ResNetBackbone(self.trunk).channels)
        self.standardise = Standardiser(statistics_width)
        self.embed = nn.Linear(statistics_width, width)
        self.compare = nn.Linear(3 * width + 1, width)
        self.verdict = nn.Linear(width, 2)
        self.naming = nn.Linear(width, max(distortions, 1))

    def train(self, mode: bool = True) -> Self:
        """The trunk keeps its batch statistics, as the head measures damage against them."""
        super().train(mode)
        self.trunk.eval()
        return self

    def learning_parameters(self) -> list[nn.Parameter]:
        return [each for layer in (self.embed, self.compare, self.verdict, self.naming) for each in layer.parameters()]

    def own_tensors(self) -> list[Tensor]:
        """The tensors that `forward` depends on, which excludes the trunk's."""
        return [*self.learning_parameters(), *self.standardise.buffers()]

    def features(self, tile_values: Tensor, image_sizes: Tensor) -> TileFeatures:
        maps = ResNetBackbone(self.trunk).maps(tile_values.flatten(0, 1))
        statistics = pool(maps, "stages").unflatten(0, tile_values.shape[:2])
        shortfall = (FULL_SIDE / image_sizes.amin(1).float()).log2().clamp(0, 3)
        return TileFeatures(statistics, shortfall[:, None, None].expand(-1, statistics.shape[1], 1))

    def _compared(self, tiles: TileFeatures) -> Tensor:
        own = functional.gelu(self.embed(self.standardise(tiles.statistics)))
        others = (each.expand_as(own) for each in (own.mean(1, keepdim=True), own.amax(1, keepdim=True)))
        # The shortfall is scaled up so that this one input is not lost among hundreds.
        return functional.gelu(self.compare(torch.cat([own, *others, 4 * tiles.shortfall], dim=-1)))

    def _damage_and_weight_logits(self, hidden: Tensor) -> tuple[Tensor, Tensor]:
        damage, weight = self.verdict(hidden).unbind(-1)
        # The shift starts training from little damage, which is what most pictures have.
        return (damage - 2).sigmoid(), weight

    def forward(self, tiles: TileFeatures) -> Damage:
        hidden = self._compared(tiles)
        damage, logits = self._damage_and_weight_logits(hidden)
        weight = logits.softmax(1)
        per_tile = damage * weight
        return Damage(per_tile.sum(1), self.naming((hidden * weight[..., None]).sum(1)).softmax(-1), per_tile)

    def local_damage(self, tiles: TileFeatures) -> Tensor:
        """Each tile's own damage from 0 to 1, (images, tiles).

        A tile of average weight keeps its damage, a heavier one has up to twice as much, and one that the head would
        ignore, such as a piece of clear sky, has none.
        """
        damage, logits = self._damage_and_weight_logits(self._compared(tiles))
        return (2 * damage * ((logits - logits.mean(1, keepdim=True)) / 2).sigmoid()).clamp(max=1)
