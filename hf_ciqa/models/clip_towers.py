"""open_clip's image and text towers, each built alone and offline."""

from typing import Any

import torch
from open_clip import CustomTextCLIP
from open_clip.hf_model import HFTextEncoder
from torch import Tensor, nn
from transformers import AutoConfig

from .configuration_liqe import LiqeConfig
from .layers import Perceptron, channel_statistics

# open_clip builds towers only in pairs, so the unwanted one is made as small as can be and dropped.
_NO_TEXT = {"context_length": 1, "vocab_size": 1, "width": 1, "heads": 1, "layers": 1}
_NO_VISION = {"image_size": 1, "patch_size": 1, "width": 1, "head_width": 1, "layers": 1}


class StageTower(nn.Module):
    """A timm trunk read at every stage: noise and blur show early, and are mostly gone from the last stage's means."""

    def __init__(self, trunk: Any, embed_dim: int) -> None:
        super().__init__()
        self.trunk = trunk
        # The stem's map is the largest, and the first stage says the same.
        self.stages = list(range(1, len(trunk.feature_info)))
        width = 2 * sum(trunk.feature_info[stage]["num_chs"] for stage in self.stages)
        self.norm = nn.BatchNorm1d(width, affine=False, eps=1e-4, momentum=0.02)
        self.head = Perceptron(width, 2 * embed_dim, embed_dim, leak=0.2)

    def forward(self, crops: Tensor) -> Tensor:
        maps = self.trunk.forward_intermediates(crops, indices=self.stages, intermediates_only=True)
        with torch.autocast(crops.device.type, enabled=False):
            return self.head(self.norm(channel_statistics(maps).to(self.head.hidden.weight.dtype)))


def build_image_tower(config: LiqeConfig) -> nn.Module:
    vision_cfg = {**(config.vision_cfg or {}), "timm_model_pretrained": False}
    tower = CustomTextCLIP(config.embed_dim, vision_cfg, _NO_TEXT, config.quick_gelu).visual
    return StageTower(tower.trunk, config.embed_dim) if config.image_pooling == "stages" else tower


def build_text_tower(config: LiqeConfig) -> nn.Module:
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
