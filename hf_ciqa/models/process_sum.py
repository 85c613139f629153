"""A sum over all processes that gradients pass through."""

from typing import Any

import torch
from torch import Tensor, distributed


class _SumOverProcesses(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        total = values.clone(memory_format=torch.contiguous_format)
        distributed.all_reduce(total)
        return total

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:  # type: ignore[override, unused-ignore]
        return sum_over_processes(gradient)


def sum_over_processes(values: Tensor) -> Tensor:
    """torch's own differentiable `all_reduce` is deprecated, and its successor is private."""
    return _SumOverProcesses.apply(values)
