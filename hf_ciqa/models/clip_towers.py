"""LIQE's image and text towers, each built alone and offline.

open_clip is imported only for a tower that needs it, which spares the other models its time.
"""

from typing import Any

import torch
from torch import Tensor, nn
from transformers import AutoConfig

from .backbone_siglip import SiglipTower
from .backbone_transformer import STATISTICS
from .backbones import backbone_of, build_backbone
from .configuration_liqe import LiqeConfig
from .errors import InputError
from .layers import Perceptron, Standardiser

# open_clip builds towers only in pairs, so the unwanted one is made as small as can be and dropped.
_NO_TEXT = {"context_length": 1, "vocab_size": 1, "width": 1, "heads": 1, "layers": 1}
_NO_VISION = {"image_size": 1, "patch_size": 1, "width": 1, "head_width": 1, "layers": 1}
_PLAIN_VIT = {"image_size", "patch_size", "width", "head_width", "layers", "mlp_ratio"}
# Patch embeddings skip this fraction of the blocks: in the first ones, patches differ mainly by colour and texture.
_EARLY_BLOCKS = 0.3
# Attention mixes a distorted patch into all the others, so the remaining differences are amplified.
_PATCH_CONTRAST = 2.0


class StageTower(nn.Module):
    """An image encoder that projects the feature statistics of every block of a backbone."""

    def __init__(self, trunk: Any, embed_dim: int) -> None:
        super().__init__()
        self.trunk = trunk
        width = backbone_of(trunk).statistics_width
        self.standardise = Standardiser(width)
        self.head = Perceptron(width, 2 * embed_dim, embed_dim, leak=0.2)

    def statistics(self, crops: Tensor) -> Tensor:
        return backbone_of(self.trunk).block_statistics(crops)

    def project(self, statistics: Tensor) -> Tensor:
        with torch.autocast(statistics.device.type, enabled=False):
            return self.head(self.standardise(statistics))

    def forward(self, crops: Tensor) -> Tensor:
        return self.project(self.statistics(crops))

    def with_patches(self, pixels: Tensor) -> tuple[Tensor, Tensor]:
        """For a transformer: each picture's embedding, and one for each of its patches, (images, rows, columns, width).

        A patch's embedding is computed like the picture's, with each later block's mean token shifted towards that
        patch.
        """
        backbone, head = backbone_of(self.trunk), self.head
        blocks = backbone.block_outputs(pixels)
        statistics = backbone.token_statistics(blocks)
        with torch.autocast(statistics.device.type, enabled=False):
            # The first layer is linear, so the shifts can be added to its output, which is far narrower than its input.
            weights = (head.hidden.weight / self.standardise.spread).unflatten(1, (len(blocks), len(STATISTICS), -1))
            hidden = head.hidden(self.standardise(statistics).to(weights.dtype))[:, None]
            for index in range(int(_EARLY_BLOCKS * len(blocks)), len(blocks)):
                tokens = blocks[index][:, backbone.prefix_tokens :].to(weights.dtype)
                moves = tokens @ weights[:, index, STATISTICS.index("mean")].T
                hidden = hidden + _PATCH_CONTRAST * (moves - moves.mean(1, keepdim=True))
            patches = head.output(head.activation(hidden))
        return self.project(statistics), patches.unflatten(1, backbone.patch_grid(pixels))


def build_image_tower(config: LiqeConfig) -> nn.Module:
    if config.image_pooling != "tower":
        trunk = build_backbone(config.described_backbone(), transformer=config.image_pooling == "tokens")
        return StageTower(trunk, config.embed_dim)
    if config.backbone is not None:
        tower = build_backbone(config.described_backbone(), transformer=True)
        if not isinstance(tower, SiglipTower) or backbone_of(tower).width != config.embed_dim:
            raise InputError("config.json: image_pooling 'tower' needs a SigLIP backbone as wide as embed_dim")
        return tower

    from open_clip import CustomTextCLIP

    from .clip_vit import ClassTokenTower

    vision_cfg = config.vision_cfg or {}
    if vision_cfg.keys() <= _PLAIN_VIT and isinstance(vision_cfg.get("layers"), int):
        return ClassTokenTower(vision_cfg, config.embed_dim, config.quick_gelu)
    vision_cfg = {**vision_cfg, "timm_model_pretrained": False}
    return CustomTextCLIP(config.embed_dim, vision_cfg, _NO_TEXT, config.quick_gelu).visual


def build_text_tower(config: LiqeConfig) -> nn.Module:
    from open_clip import CustomTextCLIP
    from open_clip.hf_model import HFTextEncoder

    text_cfg = config.text_cfg or {}
    if "hf_config" not in text_cfg:
        return CustomTextCLIP(config.embed_dim, _NO_VISION, text_cfg, config.quick_gelu).text
    return HFTextEncoder(
        text_cfg["hf_model_name"],
        config.embed_dim,
        config=AutoConfig.for_model(**text_cfg["hf_config"]),
        pooler_type=text_cfg.get("hf_pooler_type", "mean_pooler"),
        proj_type=text_cfg.get("hf_proj_type", "linear"),
        pretrained=False,
    )
