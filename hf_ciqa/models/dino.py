"""DINOv2, read after every block."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from .products import attention, linear

STATISTICS = ("class token", "mean", "spread")


def statistics_width(vit: Any) -> int:
    return len(vit.blocks) * len(STATISTICS) * vit.embed_dim


def _stretching(before: int, after: Any, device: torch.device) -> Tensor:
    """The matrix (after, before) of bicubic interpolation along one axis."""
    return functional.interpolate(torch.eye(before, device=device)[None, None], (after, before), mode="bicubic")[0, 0]


def _with_positions(vit: Any, pictures: Tensor) -> Tensor:
    """The class token and the patches, with the positions stretched to the pictures' own shape."""
    patches, (rows, columns) = vit.patch_embed.proj(pictures), vit.patch_embed.grid_size
    # Two products, since ONNX Runtime takes twenty times as long to interpolate every channel.
    with torch.autocast(patches.device.type, enabled=False):
        learned = vit.pos_embed[0, 1:].float().reshape(rows, -1)
        down = (_stretching(rows, patches.shape[2], patches.device) @ learned).unflatten(1, (columns, -1))
        positions = (_stretching(columns, patches.shape[3], patches.device) @ down).flatten(0, 1)
    first = (vit.cls_token + vit.pos_embed[:, :1]).expand(patches.shape[0], -1, -1)
    return torch.cat([first, patches.flatten(2).transpose(1, 2) + positions.to(patches.dtype)], dim=1)


def _through(block: Any, tokens: Tensor) -> Tensor:
    attended = attention(linear(block.attn.qkv, block.norm1(tokens)), block.attn.num_heads)
    tokens = tokens + block.ls1(linear(block.attn.proj, attended))
    return tokens + block.ls2(linear(block.mlp.fc2, linear(block.mlp.fc1, block.norm2(tokens), gelu=True)))


def token_statistics(vit: Any, pictures: Tensor) -> Tensor:
    """For each block of a timm ViT, its class token and the mean and standard deviation of its patch tokens.

    (images, 3, height, width) gives (images, blocks × 3 × width), in float32.
    """
    tokens, statistics = _with_positions(vit, pictures), []
    for block in vit.blocks:
        tokens = _through(block, tokens)
        patches = tokens[:, 1:].float()
        mean = patches.mean(1)
        variance = (patches - mean[:, None]).square().mean(1)
        statistics += [tokens[:, 0].float(), mean, (variance + 1e-8).sqrt()]
    return torch.cat(statistics, dim=1)
