"""LIQA's generator and discriminator: shared layers, and a head for each type."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from .layers import Perceptron

_LEAK = 0.2


def by_type(types: Tensor, answer: Callable[[int, Tensor], Tensor]) -> Tensor:
    """Call `answer(type, row indices)` for each type, and return the results in the order of the rows."""
    order = types.argsort(stable=True)
    present, counts = types.unique(return_counts=True)
    parts = [answer(kind, rows) for kind, rows in zip(present.tolist(), order.split(counts.tolist()), strict=True)]
    return torch.cat(parts)[order.argsort()]


class GenerationHead(nn.Module):
    """One type's noise distribution and output layers."""

    def __init__(self, noise: int, latent: int, width: int) -> None:
        super().__init__()
        self.mean = nn.Parameter(torch.zeros(noise))
        self.log_spread = nn.Parameter(torch.zeros(noise))
        self.layers = Perceptron(latent, latent, width, _LEAK)


class FeatureGenerator(nn.Module):
    def __init__(self, noise: int, latent: int, width: int) -> None:
        super().__init__()
        self.sizes = (noise, latent, width)
        self.embedding = Perceptron(noise, latent, latent, _LEAK)
        self.heads = nn.ModuleList()

    def add_type(self) -> None:
        self.heads.append(GenerationHead(*self.sizes))

    def forward(self, noise: Tensor, quality: Tensor, types: Tensor) -> Tensor:
        """Standardised features of the given types, at qualities from 0 to 1."""

        def generate(kind: int, rows: Tensor) -> Tensor:
            head: Any = self.heads[kind]
            latent = self.embedding(head.mean + head.log_spread.exp() * noise[rows])
            return head.layers(latent + quality[rows, None])

        return by_type(types, generate)


class FeatureDiscriminator(nn.Module):
    def __init__(self, latent: int, width: int) -> None:
        super().__init__()
        self.embedding = Perceptron(width, latent, latent, _LEAK)
        self.heads = nn.ModuleList()

    def add_type(self) -> None:
        # The two outputs are the paper's quality head and its real-or-fake head.
        self.heads.append(nn.Linear(self.embedding.output.out_features, 2))

    def latent(self, standardised: Tensor) -> Tensor:
        return functional.leaky_relu(self.embedding(standardised), _LEAK)

    def forward(self, standardised: Tensor, types: Tensor) -> tuple[Tensor, Tensor]:
        """The quality of each feature, and the logit of its being real."""
        latent = self.latent(standardised)
        quality, realness = by_type(types, lambda kind, rows: self.heads[kind](latent[rows])).unbind(-1)
        return quality, realness
