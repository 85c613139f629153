"""Linear layers and attention through oneDNN, for inference on a CPU.

For float32 on a CPU, torch calls MKL, which leaves the AVX-512 of AMD's processors unused and so halves their speed.
"""

import itertools
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.overrides import TorchFunctionMode


def can_use_onednn(inputs: Tensor) -> bool:
    """Whether oneDNN's linear operator applies. It has no gradient and cannot be exported."""
    return (
        not torch.compiler.is_compiling()
        and not torch.jit.is_tracing()  # type: ignore[attr-defined, unused-ignore]
        and not torch.is_grad_enabled()
        and inputs.device.type == "cpu"
        and inputs.dtype == torch.float32
        and not torch.is_autocast_enabled("cpu")
        and bool(torch.backends.mkldnn.enabled)
        and torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")
        and hasattr(torch.ops.mkldnn, "_linear_pointwise")
    )


def _has_avx512() -> bool:
    """Without AVX-512, torch's own GELU and attention are faster."""
    return torch.backends.cpu.get_cpu_capability() == "AVX512"


def _product(inputs: Tensor, weight: Tensor, bias: Tensor | None = None, gelu: bool = False) -> Tensor:
    return torch.ops.mkldnn._linear_pointwise(inputs, weight, bias, "gelu" if gelu else "none", [], "none" * gelu)


def linear(layer: nn.Module, inputs: Tensor, *, gelu: bool = False) -> Tensor:
    """Compute `layer(inputs)`, and GELU if asked. A quantised or wrapped layer is called normally."""
    if type(layer) is not nn.Linear or not can_use_onednn(inputs):
        outputs = layer(inputs)
    elif gelu and _has_avx512():
        return _product(inputs, layer.weight, layer.bias, gelu)
    else:
        outputs = _product(inputs, layer.weight, layer.bias)
    return functional.gelu(outputs) if gelu else outputs


class _Rerouting(TorchFunctionMode):
    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is functional.linear and not kwargs and _are_plain(*args):
            return _product(*args)
        return func(*args, **kwargs or {})


def _are_plain(*tensors: Tensor | None) -> bool:
    return all(each is None or (type(each) in (Tensor, nn.Parameter) and can_use_onednn(each)) for each in tensors)


def linear_layers_by_onednn(inputs: Tensor) -> AbstractContextManager[Any]:
    """A context that sends this thread's `functional.linear` calls to oneDNN, for another library's layers."""
    return _Rerouting() if can_use_onednn(inputs) else nullcontext()


def attention(projected: Tensor, heads: int) -> Tensor:
    """Self-attention, from queries, keys and values side by side: (images, tokens, 3 × width) to (…, width)."""
    queries, keys, values = projected.unflatten(-1, (3, heads, -1)).permute(2, 0, 3, 1, 4)
    if not (can_use_onednn(projected) and _has_avx512()):
        return functional.scaled_dot_product_attention(queries, keys, values).transpose(1, 2).flatten(2)
    attended = projected.new_empty(*projected.shape[:2], heads, queries.shape[-1])
    # Compute one head at a time, so that its attention weights stay in the CPU cache.
    for image, head in itertools.product(range(len(projected)), range(heads)):
        likeness = _product(queries[image, head] * queries.shape[-1] ** -0.5, keys[image, head].contiguous())
        attended[image, :, head] = _product(likeness.softmax(-1), values[image, head].T.contiguous())
    return attended.flatten(2)
