"""Pre-trained backbones: what a name under `weights` stands for, and its weights."""

import logging
from dataclasses import asdict, replace
from typing import Any

import timm
import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import Tensor, nn

from ...models.backbone_resnet import ResNetBackbone
from ...models.backbone_vit import VitBackbone
from ...models.backbones import backbone_of
from ...models.configuration_backbone import SIGLIP as SIGLIP_ARCHITECTURE
from ...models.configuration_backbone import BackboneConfig
from ...models.errors import InputError
from ...zoo.catalog import DINO, RESNET, SIGLIP
from ...zoo.downloads import SIGLIP_REVISION, downloaded_tensors
from ...zoo.text_tower import as_float32
from ..config.schema import Settings

#: Those with a pinned revision. Any other ResNet or vision transformer of timm's is taken at its latest.
PRETRAINED = {
    repository: BackboneConfig(architecture, {}, repository, revision)
    for repository, architecture, revision in (
        (DINO, "vit_small_patch14_dinov2", "ed25f3a31f01632728cabb09d1542f84ab7b0056"),
        ("facebook/dinov2-base", "vit_base_patch14_dinov2", "f9e44c814b77203eaa57a6bdbbd535f21ede1415"),
        ("facebook/dinov2-large", "vit_large_patch14_dinov2", "47b73eefe95e8d44ec3623f8890bd894b6ea2d6c"),
        (SIGLIP, SIGLIP_ARCHITECTURE, SIGLIP_REVISION),
        (RESNET, "resnet18", "491b427b45c94c7fb0e78b5474cc919aff584bbf"),
        ("timm/resnet50.a1_in1k", "resnet50", "767268603ca0cb0bfe326fa87277f19c419566ef"),
    )
}
# From the names in DINOv2's files on the Hub to timm's.
_DINO_NAMES = {
    "embeddings.cls_token": "cls_token",
    "embeddings.position_embeddings": "pos_embed",
    "embeddings.patch_embeddings.projection": "patch_embed.proj",
    "encoder.layer": "blocks",
    "attention.output.dense": "attn.proj",
    "attention.attention": "attn",
    "layer_scale1.lambda1": "ls1.gamma",
    "layer_scale2.lambda1": "ls2.gamma",
    "layernorm": "norm",
}
_RELEASED_FIELDS = ("vision_cfg", "backbone_name", "backbone_args")

logger = logging.getLogger(__name__)


def _unsupported(name: str) -> InputError:
    others = ", ".join(each for each in PRETRAINED if not each.startswith("timm/"))
    return InputError(f"weights.backbone: {name} is not supported; name a timm ResNet or ViT, or one of {others}")


def _described(name: str) -> BackboneConfig | None:
    """For a name of timm's or a Hub id, each with or without timm's `hf-hub:`. None if its architecture is unknown."""
    name = name.removeprefix("hf-hub:").removeprefix("hf_hub:")
    repository = name if "/" in name else f"timm/{name}"
    if repository in PRETRAINED:
        return PRETRAINED[repository]
    architecture = repository.removeprefix("timm/").partition(".")[0]
    if ":" in name or not timm.is_model(architecture):
        return None
    return BackboneConfig(architecture, {}, repository)


def _written_architecture(model: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """The architecture that a recipe's `model` names, if it does, and its arguments."""
    tower, backbone = model.get("vision_cfg") or {}, model.get("backbone") or {}
    name = backbone.get("architecture") or tower.get("timm_model_name") or model.get("backbone_name")
    arguments = backbone.get("arguments") or tower.get("timm_model_kwargs") or model.get("backbone_args")
    return name and name.partition(".")[0], arguments or {}


def with_backbone(settings: Settings, model_type: str) -> Settings:
    """The settings with all that follows from `weights.backbone`: the architecture, its pooling and its inputs.

    A recipe's own architecture stays if it is that of the weights, or if it has been given sizes of its own.
    """
    name, model = settings.weights.backbone, settings.model
    if not name or settings.start or settings.weights.clip:
        return settings
    config, (written, arguments) = _described(name), _written_architecture(model)
    if arguments.keys() - {"depth"} or (written and (config is None or config.architecture == written)):
        return settings
    if config is None:
        raise _unsupported(name)
    if written:
        logger.warning("note: the backbone is %s, as weights.backbone says, and not %s", config.architecture, written)
    model = {key: each for key, each in model.items() if key not in _RELEASED_FIELDS} | {"backbone": asdict(config)}
    pooling, processor = _usual_reading(name, config)
    if model_type == "liqe":
        model["image_pooling"] = pooling
        if pooling == "tower":
            model |= {"embed_dim": config.arguments.get("hidden_size", 768), "text_encoder": config.pretrained}
    elif pooling != "stages":
        if model_type == "sfuda":
            raise InputError(f"weights.backbone: {name} has no batch normalisation for SFUDA to adapt; name a ResNet")
        model["pooling"] = "tokens"
    elif model.get("pooling") == "tokens":
        raise InputError(f"weights.backbone: {name} is no vision transformer, which model.pooling 'tokens' needs")
    return replace(settings, model=model, processor=processor | settings.processor)


def _usual_reading(name: str, config: BackboneConfig) -> tuple[str, dict[str, Any]]:
    """LIQE's `image_pooling` for a backbone, and the processor's settings that its pre-training fixed."""
    if config.architecture == SIGLIP_ARCHITECTURE:
        patch_size = config.arguments.get("patch_size", 16)
        tiles = {"tile_mean": [*timm.data.IMAGENET_DEFAULT_MEAN], "tile_std": [*timm.data.IMAGENET_DEFAULT_STD]}
        return "tower", {"image_mean": [0.5] * 3, "image_std": [0.5] * 3, "patch_size": patch_size, **tiles}
    repository = str(config.pretrained)
    try:
        with torch.device("meta"):
            network = timm.create_model(repository[5:] if repository.startswith("timm/") else config.architecture)
    except RuntimeError as error:
        raise InputError(f"weights.backbone: {name}: {str(error).splitlines()[0]}") from error
    processor = {"image_mean": [*network.pretrained_cfg["mean"]], "image_std": [*network.pretrained_cfg["std"]]}
    if isinstance(backbone_of(network), VitBackbone):
        return "tokens", processor | {"patch_size": network.patch_embed.patch_size[0]}
    if isinstance(backbone_of(network), ResNetBackbone):
        return "stages", processor
    raise _unsupported(name)


def _dino_state(repository: str, revision: str | None) -> dict[str, Tensor]:
    state = {}
    for name, tensor in load_file(hf_hub_download(repository, "model.safetensors", revision=revision)).items():
        for theirs, ours in _DINO_NAMES.items():
            name = name.replace(theirs, ours)
        state[name] = tensor
    for name in [name for name in state if ".query." in name]:
        parts = [state.pop(name.replace("query", part)) for part in ("query", "key", "value")]
        state[name.replace("query", "qkv")] = torch.cat(parts)
    return state


def pretrained_state(name: str) -> dict[str, Tensor]:
    """Under the names that the backbone's own library gives the tensors."""
    config = _described(name)
    if config and config.architecture == SIGLIP_ARCHITECTURE:
        return {key: as_float32(each) for key, each in downloaded_tensors("siglip2-image").items()}
    repository, revision = (str(config.pretrained), config.revision) if config else (name, None)
    try:
        if "dinov2" in repository and "/" in repository and ":" not in repository and repository[:5] != "timm/":
            return _dino_state(repository, revision)
        pinned = {"pretrained_cfg_overlay": {"hf_hub_id": f"{repository}@{revision}"}} if revision else {}
        network = timm.create_model(repository.removeprefix("timm/"), pretrained=True, num_classes=0, **pinned)
    except KeyError as error:  # A repository on the Hub whose config is not timm's.
        raise _unsupported(name) from error
    except (OSError, RuntimeError, ValueError) as error:
        if config is None and "/" in name and ":" not in name:
            raise _unsupported(name) from error
        raise InputError(f"weights.backbone: {name}: {str(error).splitlines()[0]}") from error
    return dict(network.state_dict())


def load_state(network: nn.Module, state: dict[str, Tensor], name: str) -> None:
    """`network` may stop short of the pre-trained one's last layers."""
    wanted = network.state_dict()
    if unfit := [key for key, each in wanted.items() if key not in state or state[key].shape != each.shape]:
        raise InputError(f"weights: {name} does not fit the model's backbone, at {unfit[0]}")
    network.load_state_dict({key: state[key] for key in wanted})


def load_pretrained(network: nn.Module, name: str) -> None:
    load_state(network, pretrained_state(name), name)
