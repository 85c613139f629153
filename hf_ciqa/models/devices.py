"""What differs between the CPU and an accelerator. Imports no torch, as ONNX Runtime's path asks too."""

from typing import Any, TypeVar

_Tensor = TypeVar("_Tensor", bound=Any)


def is_accelerator(device: Any) -> bool:
    return bool(device.type != "cpu")


def sent(tensor: _Tensor, device: Any) -> _Tensor:
    """On the device, without waiting for it where that is safe."""
    return tensor.to(device, non_blocking=device.type == "cuda")
