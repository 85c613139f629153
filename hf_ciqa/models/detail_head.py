"""The second view of a picture: how much damage a few tiles show in full detail."""

from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from .backbone_resnet import ResNetBackbone, pool
from .backbones import build_backbone
from .configuration_backbone import BackboneConfig
from .layers import Standardiser

# The rated photos' side. A smaller picture has less detail than they do, which no tile of it can show.
FULL_SIDE = 512
_NEARLY = 1 - 1e-4


def less_damage(scores: Tensor, damage: Tensor) -> Tensor:
    """1 + (score − 1)(1 − damage), for a damage from 0 to 1."""
    return 1 + (scores - 1) * (1 - damage)


def worst_tile(parts: Tensor, boxes: Tensor) -> Tensor:
    """Of each image's boxes, (images, tiles, 4), that of the tile with the largest part in its damage."""
    # Of equal tiles the first, whatever last digits a processor gives them.
    is_worst = parts >= parts.amax(1, keepdim=True) * _NEARLY
    return boxes.gather(1, is_worst.float().argmax(1)[:, None, None].expand(-1, 1, 4))[:, 0]


class Damage(NamedTuple):
    """What the tiles show: a `share` of the score, (images,), and how likely each distortion is its cause."""

    share: Tensor
    causes: Tensor


class DetailHead(nn.Module):
    """Each tile gets a damage from 0 to 1 and a weight, both judged beside the picture's other tiles.

    A smooth tile is out-of-focus background if another is sharp, and blur if none is.
    """

    def __init__(self, backbone: str, backbone_args: dict[str, Any] | None, width: int, distortions: int) -> None:
        super().__init__()
        self.trunk = build_backbone(BackboneConfig(backbone, backbone_args or {}), transformer=False)
        self.trunk.layer4 = nn.Identity()
        self.statistics_width = 2 * sum(ResNetBackbone(self.trunk).channels)
        self.standardise = Standardiser(self.statistics_width)
        self.embed = nn.Linear(self.statistics_width, width)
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
        """All that its verdict on given features depends on."""
        return [*self.learning_parameters(), *self.standardise.buffers()]

    def features(self, tile_values: Tensor, image_sizes: Tensor) -> Tensor:
        """(images, tiles, statistics + 1). The last is by how many octaves the picture falls short of `FULL_SIDE`."""
        maps = ResNetBackbone(self.trunk).maps(tile_values.flatten(0, 1))
        statistics = pool(maps, "stages").unflatten(0, tile_values.shape[:2])
        shortfall = (FULL_SIDE / image_sizes.amin(1).float()).log2().clamp(0, 3)
        return torch.cat([statistics, shortfall[:, None, None].expand(-1, statistics.shape[1], 1)], dim=-1)

    def _compared(self, features: Tensor) -> Tensor:
        own = functional.gelu(self.embed(self.standardise(features[..., :-1])))
        others = (each.expand_as(own) for each in (own.mean(1, keepdim=True), own.amax(1, keepdim=True)))
        # Scaled so that one input is not lost among hundreds.
        return functional.gelu(self.compare(torch.cat([own, *others, 4 * features[..., -1:]], dim=-1)))

    def _damage_and_weight_logits(self, hidden: Tensor) -> tuple[Tensor, Tensor]:
        damage, weight = self.verdict(hidden).unbind(-1)
        # The shift starts training from little damage, which is what most pictures have.
        return (damage - 2).sigmoid(), weight

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Each tile's part in its picture's damage, (images, tiles), and how likely each distortion is its cause."""
        hidden = self._compared(features)
        damage, logits = self._damage_and_weight_logits(hidden)
        weight = logits.softmax(1)
        return damage * weight, self.naming((hidden * weight[..., None]).sum(1)).softmax(-1)

    def local_damage(self, features: Tensor) -> Tensor:
        """Each tile's own damage from 0 to 1, (images, tiles).

        A tile of average weight keeps its damage, a heavier one has up to twice as much, and one that the head would
        ignore, such as a piece of clear sky, has none.
        """
        damage, logits = self._damage_and_weight_logits(self._compared(features))
        return (2 * damage * ((logits - logits.mean(1, keepdim=True)) / 2).sigmoid()).clamp(max=1)
