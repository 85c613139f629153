"""An S-CNN's folder, and the authors' `scnn.pkl` as one."""

import json
from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file, save_file
from torch import nn

from ..files import StrPath, new_folder, replacing, require_unused, write_json, write_text
from ..models.errors import InputError, check_format_version
from ..models.scnn import Scnn
from .torch_files import fill, read_torch_file, state_dict_in, under

FORMAT_VERSION = 1
_CARD = """---
library_name: hf-ciqa
tags: [image-quality-assessment]
---

# S-CNN

The small distortion-aware network that LwF-KG keeps frozen: nine 3×3 convolutions, {parameters:,} parameters.
It gives features, not scores. An LwF-KG recipe takes this folder by its path.

{origin}
"""
_AUTHORS = "Converted from `{name}` by `hf-ciqa convert scnn`. The weights and their terms are their authors'."


def save_scnn(scnn: Scnn, folder: StrPath, *, origin: str = "Trained with hf-ciqa.") -> None:
    """Write weights, config and card. `origin` is the card's sentence on where the weights came from."""
    folder = Path(folder)
    with replacing(folder / "model.safetensors") as draft:
        save_file({name: each.cpu().contiguous() for name, each in scnn.state_dict().items()}, draft, {"format": "pt"})
    parameters = sum(parameter.numel() for parameter in scnn.parameters())
    write_text(folder / "README.md", _CARD.format(parameters=parameters, origin=origin))
    widths = [layer.out_channels for layer in scnn.features if isinstance(layer, nn.Conv2d)]
    write_json(folder / "config.json", {"format_version": FORMAT_VERSION, "model_type": "scnn", "widths": widths})


def load_scnn(folder: StrPath) -> Scnn:
    """The network that `save_scnn` wrote, in evaluation mode."""
    config_file, weights_file = Path(folder, "config.json"), Path(folder, "model.safetensors")
    if not (config_file.is_file() and weights_file.is_file()):
        raise InputError(f"{folder}: not an S-CNN's folder; `hf-ciqa convert scnn scnn.pkl --output DIR` makes one")
    try:
        config = json.loads(config_file.read_bytes())
        if config["model_type"] != "scnn":
            raise InputError(f"{folder}: holds a {config['model_type']} model, not an S-CNN")
        check_format_version(config["format_version"], FORMAT_VERSION, config_file)
        scnn = Scnn(config["widths"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{config_file}: not an S-CNN's config ({error})") from error
    try:
        fill(scnn, load_file(weights_file), weights_file, "S-CNN")
    except SafetensorError as error:
        raise InputError(f"{weights_file}: truncated or damaged ({error})") from error
    return scnn.eval()


def convert_scnn(file: StrPath, output: StrPath) -> None:
    """Keep the trunk of the authors' file; its classifier has no use in LwF-KG."""
    require_unused(output)
    trunk = under("features.", state_dict_in(read_torch_file(file), file))
    if not trunk:
        raise InputError(f"{file}: not an S-CNN; it has no tensors named features.*")
    if not any(name.endswith("running_mean") for name in trunk):
        raise InputError(
            f"{file}: a network without batch normalisation, as UNIQUE's scnn.pkl is; "
            "LwF-KG needs saved_weights/scnn.pkl of github.com/zwx8981/BIQA_CL"
        )
    scnn = Scnn().eval()
    fill(scnn.features, trunk, file, "S-CNN")
    with new_folder(output) as draft, torch.no_grad():
        save_scnn(scnn, draft, origin=_AUTHORS.format(name=Path(file).name))
        probe = torch.randn(1, 3, 64, 64, generator=torch.Generator().manual_seed(0))
        if not torch.allclose(load_scnn(draft)(probe)[-1], scnn(probe)[-1]):
            raise InputError(f"{file}: the converted network fails its check, so nothing was saved")
