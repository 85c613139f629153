"""Training keeps an image's features and the detail head's measurements in one tensor. This module names its parts."""

from typing import NamedTuple

import torch
from torch import Tensor


class Unpacked(NamedTuple):
    features: Tensor
    damage: Tensor
    causes: Tensor
    shortfall: Tensor


class FeatureLayout(NamedTuple):
    """The number of columns that each measurement takes, after the features. An absent one takes none.

    >>> layout = FeatureLayout(damage=1)
    >>> layout.unpack(layout.pack(torch.zeros(1, 3), damage=torch.tensor([[0.5]]))).damage
    tensor([[0.5000]])
    """

    damage: int = 0
    causes: int = 0
    shortfall: int = 0

    def pack(self, features: Tensor, **measurements: Tensor) -> Tensor:
        return torch.cat([features, *(measurements[name] for name, width in self._asdict().items() if width)], dim=-1)

    def unpack(self, packed: Tensor) -> Unpacked:
        return Unpacked(*packed.split([packed.shape[-1] - sum(self), *self], dim=-1))

    def measurements(self, packed: Tensor) -> Tensor:
        """A view of the columns of all the measurements."""
        return packed[..., packed.shape[-1] - sum(self) :]
