"""The back ends, and a model opened in one of them."""

import os
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from ...files import StrPath
from ...models.errors import InputError
from .requirements import require_packages


class Backend(StrEnum):
    torch = "torch"
    onnx = "onnx"
    int8 = "onnx-int8"


def checked_backend(name: str, device: Any = None, dtype: Any = None) -> Backend:
    """Return the back end, or raise if it does not support the device or dtype, or is not installed."""
    if name not in tuple(Backend):
        raise InputError(f"backend {name}: not one of {', '.join(Backend)}")
    if name != Backend.torch:
        if str(device) not in ("None", "auto", "cpu", "-1"):
            raise InputError(f"device {device}: the back end {name} runs on the CPU alone; torch runs on others")
        if str(dtype).removeprefix("torch.") not in ("None", "auto", "float32"):
            raise InputError(f"dtype {dtype}: only the back end torch takes a precision, not {name}")
        require_packages(f"the back end {name}", "onnxruntime")
    return Backend(name)


def open_model(
    model: StrPath,
    backend: str = Backend.torch,
    *,
    device: Any = None,
    dtype: Any = None,
    domain: str | None = None,
    task: str | None = None,
    scenes: Sequence[str] | None = None,
) -> tuple[Any, Any, dict[str, Any]]:
    """Return the model, its processor, and the keyword arguments that `scored_images` passes to the model."""
    from ..scene_words import checked_words, scene_words

    words = None if scenes is None else checked_words(scenes)
    network: Any
    if checked_backend(backend, device, dtype) is Backend.torch:
        from ...models.cores import configure_torch_threads
        from ...models.image_batches import head_arguments
        from ...zoo.loading import load

        configure_torch_threads()
        network, processor = load(model, device=device, dtype=dtype)
        head = head_arguments(network, domain=domain, task=task)
    else:
        from .onnx_model import OnnxModel

        network = OnnxModel(os.fspath(model), int8=backend == Backend.int8, domain=domain, task=task)
        processor, head = network.cutter, network.head(domain, task)
    if words:
        head["scenes"] = scene_words(words, vars(network.config), os.fspath(model))
    return network, processor, head
