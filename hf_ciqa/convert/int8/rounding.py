"""Rounding a layer's weights so that its outputs, and not the weights themselves, move least.

Frantar et al., "GPTQ: Accurate Post-Training Quantization for Generative Pre-trained Transformers", ICLR 2023.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

# With the full range of weights, x86 CPUs without VNNI overflow, and scores would depend on the machine.
LARGEST_WEIGHT = 63
_DAMPING = 0.02  # of the mean variance; calibration sees few pictures
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Rounded:
    weights: Tensor  # int8, (outputs, inputs)
    steps: Tensor  # (outputs,)
    correction: Tensor  # (outputs,): what the rounding takes from the mean output


def rounded(weights: Tensor, mean: Tensor, covariance: Tensor) -> Rounded:
    """Each column's rounding error is made up for by the columns that are still to be rounded."""
    steps = weights.abs().amax(1).clamp(min=1e-12) / LARGEST_WEIGHT
    order = covariance.diagonal().argsort(descending=True, stable=True)
    damped = covariance[order.flip(0)][:, order.flip(0)].double()
    damped.diagonal().add_(_DAMPING * damped.diagonal().mean() + 1e-12)
    # The factor of the reversed matrix says how an error in one column shows in each later one.
    factor = torch.linalg.cholesky(damped).flip(0, 1)
    feedback = (factor / factor.diagonal()).float()
    exact = (weights / steps[:, None]).T[order]
    wanted, errors = exact.clone(), torch.zeros_like(exact)
    for start in range(0, len(exact), _COLUMNS_AT_ONCE):
        block = slice(start, start + _COLUMNS_AT_ONCE)
        wanted[block] += feedback[:start, block].T @ errors[:start]
        for column in range(len(exact))[block]:
            value = wanted[column] + feedback[start:column, column] @ errors[start:column]
            wanted[column] = value.round_().clamp_(-LARGEST_WEIGHT, LARGEST_WEIGHT)
            errors[column] = exact[column] - wanted[column]
    whole = wanted[order.argsort()].T
    return Rounded(whole.to(torch.int8), steps, (weights - whole * steps[:, None]) @ mean)
