"""What all vision transformers share: statistics of their tokens, and position embeddings for any shape of picture."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor
from torch.nn import functional

from .backbone import Backbone

STATISTICS = ("class token", "mean", "standard deviation")


def _stretching(before: int, after: int, device: torch.device) -> Tensor:
    """The matrix (after, before) of bicubic interpolation along one axis."""
    return functional.interpolate(torch.eye(before, device=device)[None, None], (after, before), mode="bicubic")[0, 0]


def with_positions(patches: Tensor, positions: Tensor, grid: tuple[int, int]) -> Tensor:
    """Patch embeddings (images, width, rows, columns) as tokens, plus `positions` that were learned on `grid`."""
    rows, columns = grid
    # Two matrix products are used because ONNX Runtime takes twenty times as long to interpolate every channel.
    with torch.autocast(patches.device.type, enabled=False):
        learned = positions.float().reshape(rows, -1)
        down = (_stretching(rows, patches.shape[2], patches.device) @ learned).unflatten(1, (columns, -1))
        stretched = (_stretching(columns, patches.shape[3], patches.device) @ down).flatten(0, 1)
    return patches.flatten(2).transpose(1, 2) + stretched.to(patches.dtype)


class TransformerBackbone(Backbone):
    """A block's output is (images, tokens, width).

    The first `prefix_tokens`, such as a class token, are not patches.
    """

    @property
    def prefix_tokens(self) -> int:
        return 0

    @property
    def statistics_width(self) -> int:
        return len(self.blocks) * len(STATISTICS) * self.width

    def tokens(self, pixels: Tensor) -> Iterator[Tensor]:
        """Yield each block's output, so that it can be reduced and freed while it is still in the CPU cache."""
        raise NotImplementedError

    def patch_grid(self, pixels: Tensor) -> tuple[int, int]:
        """The rows and columns of patches that pictures of this size are cut into."""
        raise NotImplementedError

    def block_outputs(self, pixels: Tensor) -> list[Tensor]:
        return list(self.tokens(pixels))

    def block_statistics(self, pixels: Tensor) -> Tensor:
        return self.token_statistics(self.tokens(pixels))

    def token_statistics(self, block_outputs: Iterable[Tensor]) -> Tensor:
        """For each block, its class token and the mean and standard deviation of its patch tokens.

        In a network without a class token, each channel's largest value takes its place.
        """
        statistics = []
        for tokens in block_outputs:
            patches = tokens[:, self.prefix_tokens :].float()
            mean = patches.mean(1)
            variance = (patches - mean[:, None]).square().mean(1)
            first = tokens[:, 0].float() if self.prefix_tokens else patches.amax(1)
            statistics += [first, mean, (variance + 1e-8).sqrt()]
        return torch.cat(statistics, dim=1)
