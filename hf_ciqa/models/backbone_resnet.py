"""timm's ResNets."""

from typing import Any

from torch import Tensor, nn

from .backbone import Backbone
from .layers import channel_statistics, input_for


def pool(maps: list[Tensor], pooling: str) -> Tensor:
    """Pool the last map's means (`average`), or square roots of every map's means and deviations (`stages`)."""
    return (channel_statistics(maps) + 1e-4).sqrt() if pooling == "stages" else maps[-1].float().mean((2, 3))


class ResNetBackbone(Backbone):
    """Runs the network block by block, since timm's `forward_intermediates` returns only each stage's output."""

    adapted_layers = ("conv1", "conv2", "conv3")

    @property
    def stages(self) -> list[Any]:
        """The stages that are present, since the last ones may have been removed."""
        stages = (getattr(self.network, f"layer{number}") for number in (1, 2, 3, 4))
        return [each for each in stages if isinstance(each, nn.Sequential)]

    @property
    def blocks(self) -> list[nn.Module]:
        return [block for stage in self.stages for block in stage]

    @property
    def channels(self) -> list[int]:
        """The number of output channels of the stem and of each block."""
        stem, *later = (info["num_chs"] for info in self.network.feature_info)
        return [stem, *(count for stage, count in zip(self.stages, later, strict=False) for _ in stage)]

    @property
    def width(self) -> int:
        return self.channels[-1]

    @property
    def statistics_width(self) -> int:
        return 2 * sum(self.channels[1:])

    def pooled_width(self, pooling: str) -> int:
        """The width of the features that `pool` returns."""
        return self.statistics_width if pooling == "stages" else self.width

    def maps(self, pixels: Tensor) -> list[Tensor]:
        """The output of the stem, and of each block."""
        network = self.network
        maps = [network.maxpool(network.act1(network.bn1(network.conv1(input_for(network, pixels)))))]
        for block in self.blocks:
            maps.append(block(maps[-1]))
        return maps

    def block_outputs(self, pixels: Tensor) -> list[Tensor]:
        return self.maps(pixels)[1:]

    def block_statistics(self, pixels: Tensor) -> Tensor:
        return pool(self.block_outputs(pixels), "stages")

    def pooled(self, pixels: Tensor) -> Tensor:
        return pool(self.block_outputs(pixels), "average")
