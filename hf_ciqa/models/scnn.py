"""The small distortion-aware network that LwF-KG keeps frozen."""

from torch import Tensor, nn

from .layers import input_for

SCNN_WIDTHS = (48, 48, 64, 64, 64, 64, 128, 128, 128)
_STRIDES = (1, 2, 1, 2, 1, 2, 1, 1, 2)


class Scnn(nn.Module):
    """Nine 3×3 convolutions, numbered in `features` as in the authors' file."""

    def __init__(self, widths: list[int] | tuple[int, ...] = SCNN_WIDTHS) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for inputs, outputs, stride in zip((3, *widths[:-1]), widths, _STRIDES, strict=True):
            layers += [nn.Conv2d(inputs, outputs, 3, stride, 1), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)]
        self.features = nn.Sequential(*layers)
        self.stage_ends = [3 * index + 2 for index, stride in enumerate(_STRIDES) if stride == 2]
        self.stage_widths = [width for width, stride in zip(widths, _STRIDES, strict=True) if stride == 2]

    def forward(self, crops: Tensor) -> list[Tensor]:
        """The map after each halving; the last is the network's output."""
        values, maps = input_for(self, crops), []
        for index, layer in enumerate(self.features):
            values = layer(values)
            if index in self.stage_ends:
                maps.append(values)
        return maps
