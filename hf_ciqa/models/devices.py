"""Device helpers. They do not import torch, because the ONNX back end uses them too."""

from typing import Any, TypeVar

_Tensor = TypeVar("_Tensor", bound=Any)


def is_accelerator(device: Any) -> bool:
    return bool(device.type != "cpu")


def sent(tensor: _Tensor, device: Any) -> _Tensor:
    """Move a tensor to the device, asynchronously where that is safe."""
    return tensor.to(device, non_blocking=device.type == "cuda")
