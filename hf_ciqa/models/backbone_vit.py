"""timm's vision transformers."""

from collections.abc import Iterator
from typing import Any

import torch
from timm.layers import Attention, Mlp, PatchEmbed
from timm.models.vision_transformer import Block
from torch import Tensor, nn

from .backbone_transformer import TransformerBackbone, with_positions
from .layers import input_for
from .onednn import attention, linear


def _is_plain_block(block: Any) -> bool:
    if (type(block), type(block.attn), type(block.mlp)) != (Block, Attention, Mlp):
        return False
    extras = (block.attn.q_norm, block.attn.k_norm, block.attn.norm, block.mlp.norm, getattr(block.attn, "gate", None))
    has_exact_gelu = type(block.mlp.act) is nn.GELU and block.mlp.act.approximate == "none"
    return has_exact_gelu and all(each is None or isinstance(each, nn.Identity) for each in extras)


def is_plain(vit: Any) -> bool:
    """Whether it is laid out as the original ViT and DINOv2 are. CLIP's, and one with registers, are not."""
    return (
        type(vit.patch_embed) is PatchEmbed
        and all(isinstance(each, nn.Identity) for each in (vit.patch_embed.norm, vit.norm_pre))
        and (vit.num_prefix_tokens, vit.has_class_token, vit.no_embed_class) == (1, True, False)
        and vit.pos_embed is not None
        and all(_is_plain_block(each) for each in vit.blocks)
    )


class VitBackbone(TransformerBackbone):
    """Runs timm's code, or for a plain ViT an equivalent faster path that interpolates positions as DINOv2 does."""

    adapted_layers = ("attn.qkv", "attn.proj", "mlp.fc1", "mlp.fc2")
    branch_ends = ("attn.proj", "mlp.fc2")

    @property
    def blocks(self) -> list[nn.Module]:
        return list(self.network.blocks)

    @property
    def width(self) -> int:
        return int(self.network.embed_dim)

    @property
    def prefix_tokens(self) -> int:
        return int(self.network.num_prefix_tokens)

    def patch_grid(self, pixels: Tensor) -> tuple[int, int]:
        return self.network.patch_embed.dynamic_feat_size(pixels.shape[2:])

    def tokens(self, pixels: Tensor) -> Iterator[Tensor]:
        pixels = input_for(self.network, pixels)
        return self._plain_tokens(pixels) if is_plain(self.network) else self._timms_tokens(pixels)

    def _timms_tokens(self, pixels: Tensor) -> Iterator[Tensor]:
        has_prefix = bool(self.prefix_tokens)
        for each in self.network.forward_intermediates(
            pixels, return_prefix_tokens=has_prefix, output_fmt="NLC", intermediates_only=True
        ):
            yield torch.cat([each[1], each[0]], dim=1) if has_prefix else each

    def _plain_tokens(self, pixels: Tensor) -> Iterator[Tensor]:
        vit = self.network
        patches = with_positions(vit.patch_embed.proj(pixels), vit.pos_embed[0, 1:], vit.patch_embed.grid_size)
        tokens = torch.cat([(vit.cls_token + vit.pos_embed[:, :1]).expand(patches.shape[0], -1, -1), patches], dim=1)
        for block in vit.blocks:
            attended = attention(linear(block.attn.qkv, block.norm1(tokens)), block.attn.num_heads)
            tokens = tokens + block.ls1(linear(block.attn.proj, attended))
            tokens = tokens + block.ls2(linear(block.mlp.fc2, linear(block.mlp.fc1, block.norm2(tokens), gelu=True)))
            yield tokens
