"""transformers' SigLIP image tower, for pictures of any shape."""

from collections.abc import Iterator
from typing import Any

from torch import Tensor, nn

from .backbone_transformer import TransformerBackbone, with_positions
from .layers import input_for
from .onednn import linear_layers_by_onednn


class SiglipTower(nn.Module):
    """The layers of `SiglipVisionModel`, under names that are the same in every version of transformers."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        from transformers import SiglipVisionConfig, SiglipVisionModel

        super().__init__()
        built = SiglipVisionModel(SiglipVisionConfig(**arguments))
        built = getattr(built, "vision_model", built)
        self.embeddings, self.encoder = built.embeddings, built.encoder
        self.post_layernorm, self.head = built.post_layernorm, built.head

    def forward(self, pixels: Tensor) -> Tensor:
        return SiglipBackbone(self).pooled(pixels)

    def with_patches(self, pixels: Tensor) -> tuple[Tensor, Tensor]:
        """Each picture's embedding, and that of each of its patches alone: (images, rows, columns, width)."""
        backbone = SiglipBackbone(self)
        tokens = backbone.last_tokens(pixels)
        patches = self.head(tokens.flatten(0, 1)[:, None])
        return self.head(tokens), patches.unflatten(0, (-1, *backbone.patch_grid(pixels)))


class SiglipBackbone(TransformerBackbone):
    """Uses transformers' layers, but interpolates the position embeddings in a way that exports to ONNX."""

    adapted_layers = ("q_proj", "k_proj", "v_proj", "self_attn.out_proj", "mlp.fc1", "mlp.fc2")
    branch_ends = ("self_attn.out_proj", "mlp.fc2")

    @property
    def blocks(self) -> list[nn.Module]:
        return list(self.network.encoder.layers)

    @property
    def width(self) -> int:
        return int(self.network.embeddings.embed_dim)

    def patch_grid(self, pixels: Tensor) -> tuple[int, int]:
        side = self.network.embeddings.patch_size
        return pixels.shape[2] // side, pixels.shape[3] // side

    def tokens(self, pixels: Tensor) -> Iterator[Tensor]:
        embeddings = self.network.embeddings
        patches = embeddings.patch_embedding(input_for(self.network, pixels))
        side = embeddings.image_size // embeddings.patch_size
        tokens = with_positions(patches, embeddings.position_embedding.weight, (side, side))
        for block in self.blocks:
            with linear_layers_by_onednn(tokens):
                tokens = block(tokens, None)
            yield tokens

    def last_tokens(self, pixels: Tensor) -> Tensor:
        for tokens in self.tokens(pixels):
            last = tokens
        return self.network.post_layernorm(last)

    def pooled(self, pixels: Tensor) -> Tensor:
        return self.network.head(self.last_tokens(pixels))
