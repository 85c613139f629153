"""Merges LoRA adapters into weights, with a result that is identical on every CPU."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .weights import Stored

ADAPTERS = "adapters.safetensors"
_FLOATS = {"F16": "<f2", "F32": "<f4"}


def adapter_names(weight: str) -> tuple[str, str]:
    """PEFT's names for the matrices A and B that adapt a weight."""
    layer = weight.removesuffix(".weight")
    return f"{layer}.lora_A.weight", f"{layer}.lora_B.weight"


def merged(weight: Any, down: Any, up: Any) -> Any:
    """W + BA in the type of W, from NumPy arrays. `down` is A and `up` is B, both in float16.

    Products of float16 numbers are multiples of 2⁻⁴⁸, so float64 adds them without rounding while the sum is under 32.
    The order of the additions, which differs between processors, then makes no difference.
    """
    change = up.reshape(len(up), -1).astype("float64") @ down.reshape(len(down), -1).astype("float64")
    # Through float32, since only some processors round float64 to float16 in one step.
    return (weight + change.reshape(weight.shape)).astype("float32").astype(weight.dtype)


def _array(tensor: Stored) -> Any:
    import numpy as np  # Imported here so that `hf-ciqa models` starts quickly.

    return np.frombuffer(tensor.read(), _FLOATS[tensor.dtype]).reshape(tensor.shape)


@dataclass(frozen=True)
class DerivedTensor:
    """A stored tensor converted to another dtype, with its adapter, if any, merged in."""

    dtype: str
    shape: tuple[int, ...]
    size: int
    source: Stored
    adapter: tuple[Stored, ...]

    def read(self) -> bytes:
        values = _array(self.source).astype(_FLOATS[self.dtype])
        return bytes((merged(values, *map(_array, self.adapter)) if self.adapter else values).tobytes())


def derived(name: str, source: Stored, dtype: str, adapters: Mapping[str, Stored]) -> Stored:
    """Build a checkpoint's tensor from `source`, merging in its adapter if `adapters` has one."""
    adapter = tuple(adapters[each] for each in adapter_names(name) if each in adapters)
    if (dtype == source.dtype and not adapter) or not {dtype, source.dtype} <= _FLOATS.keys():
        return source
    size = source.size * int(dtype[1:]) // int(source.dtype[1:])
    return DerivedTensor(dtype, source.shape, size, source, adapter)
