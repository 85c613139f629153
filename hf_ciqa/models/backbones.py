"""Builds a backbone's network from its config, and wraps a network in the `Backbone` interface."""

from typing import Any

import timm
from timm.models.resnet import ResNet
from timm.models.vision_transformer import VisionTransformer
from torch import nn

from .backbone import Backbone
from .backbone_resnet import ResNetBackbone
from .backbone_siglip import SiglipBackbone, SiglipTower
from .backbone_vit import VitBackbone, is_plain
from .configuration_backbone import SIGLIP, BackboneConfig
from .errors import InputError

_VIEWS = ((ResNet, ResNetBackbone), (VisionTransformer, VitBackbone), (SiglipTower, SiglipBackbone))


class ClipBackbone(Backbone):
    """One of open_clip's image encoders. LIQE calls it directly, so only training uses this wrapper."""

    # The attention layers use their weights directly, which would bypass an adapter.
    adapted_layers = ("mlp.c_fc", "mlp.c_proj", "mlp.fc1", "mlp.fc2", "conv2", "conv3")

    @property
    def blocks(self) -> list[nn.Module]:
        return []


def backbone_of(network: nn.Module) -> Any:
    return next((view for kind, view in _VIEWS if isinstance(network, kind)), ClipBackbone)(network)


def build_backbone(config: BackboneConfig, *, transformer: bool) -> Any:
    """A vision transformer or else a ResNet, with random weights and no classifier."""
    name = config.architecture
    if name != SIGLIP and ":" not in name and not timm.is_model(name):
        raise InputError(f"config.json: the backbone {name} is neither {SIGLIP} nor a network that timm knows")
    network = SiglipTower(config.arguments) if name == SIGLIP else _timm_network(name, config.arguments)
    if not isinstance(network, (VisionTransformer, SiglipTower) if transformer else ResNet):
        wanted = "a vision transformer" if transformer else "a ResNet"
        raise InputError(f"config.json: the backbone {name} is not {wanted}, which this pooling needs")
    return network


def _timm_network(name: str, arguments: dict[str, Any]) -> Any:
    network = timm.create_model(name, **{"num_classes": 0, "global_pool": "", **arguments})
    if isinstance(network, VisionTransformer) and not is_plain(network):
        # timm accepts other input sizes than the pre-trained one only with these arguments.
        any_size = {"dynamic_img_size": True, "dynamic_img_pad": True}
        network = timm.create_model(name, **{"num_classes": 0, **any_size, **arguments})
    return network
