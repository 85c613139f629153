"""Loads a model and its image processor by name."""

import logging
from pathlib import Path
from typing import Any

import torch

from ..files import StrPath
from ..models.configuration_quality import QualityConfig
from ..models.errors import InputError
from ..models.image_processing_quality import QualityImageProcessor
from ..quiet import without_weight_bars
from ..registry import METHODS, model_class
from .names import resolve
from .weights import read_layout, weight_files

_PRECISIONS = {"float32": torch.float32, "bfloat16": torch.bfloat16, "float16": torch.float16}
# A CPU with any of these instruction sets supports the precision natively.
_INSTRUCTIONS = {
    "bfloat16": ("avx512_bf16", "amx_bf16", "avx_ne_convert", "bf16"),
    "float16": ("avx512_fp16", "amx_fp16", "avx_ne_convert", "fp16_arith"),
}

logger = logging.getLogger(__name__)


def default_device() -> str:
    return "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"


def choose_device(device: Any) -> torch.device:
    """Validate a device. As in transformers, a number is a GPU's index, and -1 means the CPU."""
    if isinstance(device, int):
        device = "cpu" if device < 0 else f"{'mps' if default_device() == 'mps' else 'cuda'}:{device}"
    try:
        chosen = torch.device(default_device() if device in (None, "auto") else device)
    except (RuntimeError, TypeError) as error:
        raise InputError(f"device {device}: not a device name; use cpu, cuda, cuda:1 or mps") from error
    backend = getattr(torch, chosen.type, None)
    count = backend.device_count() if backend and hasattr(backend, "device_count") and backend.is_available() else 0
    if chosen.type != "cpu" and (chosen.index or 0) >= count:
        raise InputError(f"device {device}: not available; torch finds {count} of this kind on this machine")
    return chosen


def cpu_has(precision: str, *, for_training: bool = False) -> bool:
    """Whether this CPU is known to have instructions for bfloat16 or float16."""
    capabilities: Any = getattr(torch.cpu, "get_capabilities", dict)()
    found = {name for name in _INSTRUCTIONS[precision] if capabilities.get(name)}
    # oneDNN computes gradients in these precisions only with AVX-512 and AMX.
    return any(name.startswith(("avx512", "amx")) or not for_training for name in found)


def cpu_lacks(precision: str) -> bool:
    """Whether this CPU is known to emulate the precision in software."""
    if precision not in _INSTRUCTIONS:
        return False
    if hasattr(torch.cpu, "get_capabilities"):
        return not cpu_has(precision)
    return torch.backends.cpu.get_cpu_capability() == "AVX2"


def load(model: StrPath, *, device: Any = None, dtype: Any = None) -> tuple[Any, QualityImageProcessor]:
    """Load a model and its processor. `dtype` applies to the backbones; heads and scores stay in float32."""
    device = choose_device(device)
    precision = "float32" if dtype in (None, "auto") else str(dtype).removeprefix("torch.")
    if precision not in _PRECISIONS:
        raise InputError(f"dtype {dtype}: not one of {', '.join(_PRECISIONS)}")
    network, processor = _read(resolve(model))
    if device.type == "cpu" and cpu_lacks(precision):
        logger.warning("warning: this CPU has no %s instructions, so float32 is many times faster on it", precision)
    network.to(device)
    for backbone in network.backbones():
        backbone.to(dtype=_PRECISIONS[precision], memory_format=torch.channels_last)
    return network, processor


def _read(source: str) -> tuple[Any, QualityImageProcessor]:
    is_folder = Path(source).is_dir()
    try:
        method = QualityConfig.get_config_dict(source)[0].get("model_type")
    except (OSError, ValueError, TypeError, AttributeError) as error:
        if is_folder:
            raise InputError(f"{source}: config.json is damaged or cannot be read") from error
        raise InputError(f"{source}: no such folder, and no model of this id could be fetched from the Hub") from error
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"{source}: not an hf-ciqa checkpoint: its model type is {method!r}")
    try:
        processor = QualityImageProcessor.from_pretrained(source)
    except (OSError, TypeError, AttributeError) as error:
        raise InputError(f"{source}: preprocessor_config.json is missing or damaged") from error
    for file in weight_files(Path(source)) if is_folder else ():
        read_layout(file)  # transformers would not say which shard is at fault.
    try:
        with without_weight_bars():
            return model_class(method).from_pretrained(source, dtype=torch.float32), processor
    except OSError as error:
        raise InputError(f"{source}: model.safetensors, or a shard of it, is missing or cannot be read") from error
