"""A faster CLIP vision transformer for inference, with the same tensors and outputs as open_clip's."""

from typing import Any

import torch
from open_clip import CLIPVisionCfg
from open_clip.transformer import VisionTransformer
from torch import Tensor, nn
from torch.nn import functional

from .onednn import linear_layers_by_onednn


class InPlaceQuickGelu(nn.Module):
    """x·sigmoid(1.702·x), without three new copies of the widest tensor in the network."""

    def forward(self, values: Tensor) -> Tensor:
        if torch.is_grad_enabled() or torch.compiler.is_compiling():
            return values * torch.sigmoid(1.702 * values)
        return functional.silu(values.mul_(1.702), inplace=True).div_(1.702)


class ClassTokenTower(VisionTransformer):
    """Only the class token is used, so the last block skips the computation for the other tokens."""

    def __init__(self, vision_cfg: dict[str, Any], embed_dim: int, quick_gelu: bool) -> None:
        sizes = CLIPVisionCfg(**vision_cfg)
        super().__init__(
            image_size=sizes.image_size,
            patch_size=sizes.patch_size,
            width=sizes.width,
            layers=sizes.layers,
            heads=sizes.width // sizes.head_width,
            mlp_ratio=sizes.mlp_ratio,
            output_dim=embed_dim,
            act_layer=InPlaceQuickGelu if quick_gelu else nn.GELU,
        )

    def _tokens(self, crops: Tensor) -> Tensor:
        # Patches do not overlap, so the convolution equals one matrix product, which is much faster on a CPU.
        (rows, columns), (height, width) = self.grid_size, self.patch_size
        grid = crops.permute(0, 2, 3, 1).unflatten(2, (columns, width)).unflatten(1, (rows, height))
        patches = grid.transpose(2, 3).flatten(3).flatten(1, 2)
        tokens = functional.linear(patches, self.conv1.weight.permute(0, 2, 3, 1).flatten(1))
        first = self.class_embedding.to(tokens.dtype).expand(tokens.shape[0], 1, -1)
        return self.ln_pre(torch.cat([first, tokens], dim=1) + self.positional_embedding.to(tokens.dtype))

    def forward(self, crops: Tensor) -> Tensor:
        covered = tuple(count * side for count, side in zip(self.grid_size, self.patch_size, strict=True))
        if self.training or crops.shape[2:] != covered:
            return super().forward(crops)
        with linear_layers_by_onednn(crops):
            return self._class_token(self._tokens(crops))

    def _class_token(self, tokens: Tensor) -> Tensor:
        *blocks, last = self.transformer.resblocks
        for block in blocks:
            tokens = block(tokens)
        normed = last.ln_1(tokens)
        first = tokens[:, :1] + last.attention(normed[:, :1].contiguous(), normed, normed)
        first = first + last.mlp(last.ln_2(first))
        return self.ln_post(first[:, 0]) @ self.proj
