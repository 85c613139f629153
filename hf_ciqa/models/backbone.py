"""What heads and training need from a backbone, whichever library built it."""

import hashlib
from typing import Any, ClassVar

from torch import Tensor, nn


class Backbone:
    """A view of a library's network. It is no module, so that the network's tensors keep their names in a checkpoint.

    `backbones.build_backbone` builds a network, and `backbones.backbone_of` gives its view. `pixels` are normalised,
    and have the shape (images, 3, height, width).
    """

    #: The last parts of the names of the layers that LoRA adapts.
    adapted_layers: ClassVar[tuple[str, ...]] = ()
    #: The layers of a block whose outputs are added to its input, which stochastic depth drops.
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
        """All of them, or those of so many blocks at its end."""
        parts = [self.network] if last_blocks is None else self.blocks[max(len(self.blocks) - last_blocks, 0) :]
        return [each for part in parts for each in part.parameters()]

    def fingerprint(self) -> str:
        """Changes with the architecture. A feature cache adds the weights, the processor and the decoder to it."""
        heads = [each.num_heads for each in self.network.modules() if hasattr(each, "num_heads")]
        return hashlib.sha256(f"{self.network} {heads}".encode()).hexdigest()[:16]
