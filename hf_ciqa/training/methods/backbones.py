"""Pre-trained weights for a backbone."""

import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import Tensor, nn

from ...models.errors import InputError
from .base import pretrained_state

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


def _dino_state(repository: str) -> dict[str, Tensor]:
    try:
        stored = load_file(hf_hub_download(repository, "model.safetensors"))
    except (OSError, ValueError) as error:
        raise InputError(f"weights.backbone: {repository}: {str(error).splitlines()[0]}") from error
    state = {}
    for name, tensor in stored.items():
        for theirs, ours in _DINO_NAMES.items():
            name = name.replace(theirs, ours)
        state[name] = tensor
    for name in [name for name in state if ".query." in name]:
        parts = [state.pop(name.replace("query", part)) for part in ("query", "key", "value")]
        state[name.replace("query", "qkv")] = torch.cat(parts)
    return state


def load_pretrained(network: nn.Module, name: str) -> None:
    """`network` may stop short of the pre-trained one's last layers."""
    state = _dino_state(name) if "/" in name and "dinov2" in name and ":" not in name else pretrained_state(name)
    wanted = network.state_dict()
    if unfit := [key for key, each in wanted.items() if key not in state or state[key].shape != each.shape]:
        raise InputError(f"weights: {name} does not fit the model's backbone, at {unfit[0]}")
    network.load_state_dict({key: state[key] for key in wanted})
