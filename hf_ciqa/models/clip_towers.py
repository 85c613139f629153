"""open_clip's image and text towers, each built alone and offline.

open_clip is imported only for a tower that needs it, which spares the other models its time.
"""

from typing import Any

import timm
import torch
from torch import Tensor, nn
from transformers import AutoConfig

from .configuration_liqe import LiqeConfig
from .dino import statistics_width, token_statistics
from .layers import Perceptron, Standardiser, block_maps, pool, pooled_width

# open_clip builds towers only in pairs, so the unwanted one is made as small as can be and dropped.
_NO_TEXT = {"context_length": 1, "vocab_size": 1, "width": 1, "heads": 1, "layers": 1}
_NO_VISION = {"image_size": 1, "patch_size": 1, "width": 1, "head_width": 1, "layers": 1}
_PLAIN_VIT = {"image_size", "patch_size", "width", "head_width", "layers", "mlp_ratio"}


class StageTower(nn.Module):
    """A timm ResNet (`stages`) or vision transformer (`tokens`) that is read after every block."""

    def __init__(self, trunk: Any, pooling: str, embed_dim: int) -> None:
        super().__init__()
        self.trunk, self.pooling = trunk, pooling
        width = pooled_width(trunk, pooling) if pooling == "stages" else statistics_width(trunk)
        self.standardise = Standardiser(width)
        self.head = Perceptron(width, 2 * embed_dim, embed_dim, leak=0.2)

    def statistics(self, crops: Tensor) -> Tensor:
        if self.pooling == "tokens":
            return token_statistics(self.trunk, crops)
        return pool(block_maps(self.trunk, crops), "stages")

    def project(self, statistics: Tensor) -> Tensor:
        with torch.autocast(statistics.device.type, enabled=False):
            return self.head(self.standardise(statistics))

    def forward(self, crops: Tensor) -> Tensor:
        return self.project(self.statistics(crops))


def build_image_tower(config: LiqeConfig) -> nn.Module:
    vision_cfg = config.vision_cfg or {}
    if config.image_pooling != "tower":
        arguments = {"drop_path_rate": vision_cfg.get("timm_drop_path"), **(vision_cfg.get("timm_model_kwargs") or {})}
        trunk = timm.create_model(vision_cfg["timm_model_name"], num_classes=0, **arguments)
        return StageTower(trunk, config.image_pooling, config.embed_dim)

    from open_clip import CustomTextCLIP

    from .clip_vit import ClassTokenTower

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
