"""Layers and pooling functions that the methods share."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn


def channel_statistics(maps: Iterable[Tensor]) -> Tensor:
    """Each channel's mean and standard deviation over positions, for every map in turn, in float32."""
    statistics = []
    for each in maps:
        # Sums along whole rows of a channels-last map are several times quicker than `std_mean`.
        values = each.permute(0, 2, 3, 1).flatten(1, 2).float()
        mean = values.mean(1)
        variance = (values * values).mean(1) - mean * mean
        statistics += [mean, (variance.clamp(min=0) + 1e-5).sqrt()]
    return torch.cat(statistics, dim=1)


class Standardiser(nn.Module):
    """Standardises features with a fixed mean and standard deviation, since a head learns slowly from raw ones."""

    mean: Tensor
    spread: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("spread", torch.ones(width))

    def fit(self, features: Tensor) -> None:
        spread = features.std(0, correction=0)
        self.mean.copy_(features.mean(0))
        # The floor keeps a channel that is nearly constant on these images from becoming huge on others.
        self.spread.copy_(spread + 0.2 * spread.mean() + 1e-4)

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.mean) / self.spread


def average_over_crops(
    encode: Callable[[Tensor, Tensor], Tensor], pixel_values: Tensor, crop_shapes: Tensor | None
) -> Tensor:
    """The mean of `encode(crops, index of each crop's image)` over each image's own crops; padding is never seen."""
    if pixel_values.ndim == 4:
        pixel_values = pixel_values[:, None]
    images, count, _, height, width = pixel_values.shape
    device = pixel_values.device
    shapes = [] if crop_shapes is None else crop_shapes.tolist()
    if all(shape == [count, height, width] for shape in shapes):
        owners = torch.arange(images, device=device)[:, None].expand(images, count).flatten()
        encoded = encode(pixel_values.flatten(0, 1), owners).float()
        return encoded.reshape(images, count, encoded.shape[1]).mean(1)

    by_size: dict[tuple[int, int], list[int]] = {}
    for index, (_, rows, columns) in enumerate(shapes):
        by_size.setdefault((rows, columns), []).append(index)
    means: dict[int, Tensor] = {}
    for (rows, columns), members in by_size.items():
        counts = [shapes[index][0] for index in members]
        crops = torch.cat([pixel_values[index, : shapes[index][0], :, :rows, :columns] for index in members])
        owners = torch.tensor(members).repeat_interleave(torch.tensor(counts)).to(device)
        parts = encode(crops, owners).float().split(counts)
        means |= {index: part.mean(0) for index, part in zip(members, parts, strict=True)}
    return torch.stack([means[index] for index in range(images)])


def input_for(network: nn.Module, crops: Tensor) -> Tensor:
    """Crops in the precision of a network's convolutions and the memory order that they are quickest in."""
    dtype = next(parameter.dtype for parameter in network.parameters() if parameter.ndim == 4)
    return crops.to(dtype).contiguous(memory_format=torch.channels_last)


class GroupedLinear(nn.Module):
    """A separate linear layer for each of `groups` equal parts of the inputs."""

    def __init__(self, width: int, size: int, groups: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(groups, width // groups, size // groups) * (groups / width) ** 0.5)
        # Outputs start mostly above zero, so that the ReLU hides little of what later tasks need.
        self.bias = nn.Parameter(torch.full((size,), 1.5))

    def forward(self, inputs: Tensor) -> Tensor:
        parts = inputs.unflatten(1, (len(self.weight), -1)).transpose(0, 1)
        return (parts @ self.weight).transpose(0, 1).flatten(1) + self.bias


class Perceptron(nn.Module):
    """Two linear layers, whose output is cast to float32."""

    def __init__(self, inputs: int, hidden: int, outputs: int, leak: float = 0.0) -> None:
        super().__init__()
        self.hidden = nn.Linear(inputs, hidden)
        self.activation = nn.LeakyReLU(leak)
        self.output = nn.Linear(hidden, outputs)

    def forward(self, features: Tensor) -> Tensor:
        return self.output(self.activation(self.hidden(features.to(self.hidden.weight.dtype)))).float()
