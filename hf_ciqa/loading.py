"""From a model's name to a model and its processor, ready to score."""

import os
from pathlib import Path
from typing import Any

import torch

from ._registration import METHODS, model_class
from .checkpoints import ZOO_NAMES, checkpoint
from .files import StrPath
from .models.configuration_quality import QualityConfig
from .models.errors import InputError
from .models.image_processing_quality import QualityImageProcessor


def resolve(model: StrPath) -> str:
    """A folder or a Hub id for `from_pretrained`."""
    name = os.fspath(model)
    if name in ZOO_NAMES:
        return checkpoint(name)
    if Path(name).is_dir() and not Path(name, "config.json").is_file():
        raise InputError(f"{name}: not a checkpoint: it has no config.json")
    if not Path(name).is_dir() and name.count("/") != 1:
        raise InputError(f"{name}: neither a checkpoint's folder, a Hub id nor one of {', '.join(ZOO_NAMES)}")
    return name


def default_device() -> str:
    return "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"


def load(model: StrPath, *, device: Any = None, dtype: Any = None) -> tuple[Any, QualityImageProcessor]:
    """`dtype` applies to the networks that see pixels; heads and scores stay float32."""
    source = resolve(model)
    method = QualityConfig.get_config_dict(source)[0].get("model_type")
    if method not in METHODS:
        raise InputError(f"{source}: not an hf-ciqa checkpoint: its model type is {method!r}")
    network = model_class(method).from_pretrained(source, dtype=torch.float32).to(device or default_device())
    precision = getattr(torch, dtype) if isinstance(dtype, str) else dtype
    for backbone in network.backbones():
        backbone.to(dtype=precision, memory_format=torch.channels_last)
    return network, QualityImageProcessor.from_pretrained(source)
