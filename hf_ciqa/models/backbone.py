"""What heads and training need from a backbone, whichever library built it."""

import hashlib
from typing import Any, ClassVar

from torch import Tensor, nn


class Backbone:
    """A wrapper around a library's network. It is not a module, so the network's tensors keep their names.

    `backbones.build_backbone` builds a network, and `backbones.backbone_of` wraps it. `pixels` are normalised, and have
    the shape (images, 3, height, width).
    """

    #: The name suffixes of the layers that LoRA adapts.
    adapted_layers: ClassVar[tuple[str, ...]] = ()
    #: The last layer of each residual branch in a block. Stochastic depth drops their outputs.
    branch_ends: ClassVar[tuple[str, ...]] = ()

    def __init__(self, network: Any) -> None:
        self.network = network

    @property
    def blocks(self) -> list[nn.Module]:
        raise NotImplementedError

    @property
    def width(self) -> int:
        """The channels of the last block's output."""
        raise NotImplementedError

    @property
    def statistics_width(self) -> int:
        raise NotImplementedError

    def block_outputs(self, pixels: Tensor) -> list[Tensor]:
        """Each block's feature maps or tokens."""
        raise NotImplementedError

    def block_statistics(self, pixels: Tensor) -> Tensor:
        """(images, statistics_width), in float32. Noise and blur show in early blocks, and hardly in the last."""
        raise NotImplementedError

    def pooled(self, pixels: Tensor) -> Tensor:
        """The network's own embedding of each image, for the families whose heads read one."""
        raise NotImplementedError

    def learning_parameters(self, last_blocks: int | None = None) -> list[nn.Parameter]:
        """Return all parameters, or only those of the last `last_blocks` blocks."""
        parts = [self.network] if last_blocks is None else self.blocks[max(len(self.blocks) - last_blocks, 0) :]
        return [each for part in parts for each in part.parameters()]

    def fingerprint(self) -> str:
        """A hash of the architecture. The feature cache's key also covers the weights, processor and decoder."""
        heads = [each.num_heads for each in self.network.modules() if hasattr(each, "num_heads")]
        return hashlib.sha256(f"{self.network} {heads}".encode()).hexdigest()[:16]
