"""Batch normalisation with a set of parameters and statistics for each domain."""

import copy
from typing import Any

import torch
from torch import Tensor, distributed, nn

from .process_sum import sum_over_processes


def _normalise_across_processes(norm: Any, values: Tensor) -> Tensor:
    """Training-mode batch normalisation over every process's images; `SyncBatchNorm` refuses CPU tensors."""
    exact = values.float()
    count = exact.new_full((exact.shape[1],), exact.numel() / exact.shape[1])
    total, count = sum_over_processes(torch.stack([exact.sum((0, 2, 3)), count]))
    mean = total / count
    centred = exact - mean[:, None, None]
    variance = sum_over_processes(centred.square().sum((0, 2, 3))) / count
    with torch.no_grad():
        norm.running_mean.lerp_(mean, norm.momentum)
        norm.running_var.lerp_(variance * count / (count - 1), norm.momentum)
        norm.num_batches_tracked += 1
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return (centred * scale[:, None, None] + norm.bias[:, None, None]).to(values.dtype)


class DomainNorm(nn.Module):
    """SFUDA Eq. 6 to 11."""

    def __init__(self, source: nn.BatchNorm2d) -> None:
        super().__init__()
        self.sets: Any = nn.ModuleList([source])

    def add_domain(self) -> None:
        self.sets.append(copy.deepcopy(self.sets[0]))

    def forward(self, values: Tensor, domain: int | Tensor) -> Tensor:
        """One domain's index, or one for each row; the latter always uses the stored statistics."""
        if isinstance(domain, int):
            norm = self.sets[domain]
            if norm.training and distributed.is_initialized() and distributed.get_world_size() > 1:
                return _normalise_across_processes(norm, values)
            return norm(values)
        sets: list[Any] = list(self.sets)
        scales = torch.stack([each.weight.float() * (each.running_var.float() + each.eps).rsqrt() for each in sets])
        shifts = torch.stack([each.bias for each in sets]) - scales * torch.stack([each.running_mean for each in sets])
        scale, shift = (each[domain][:, :, None, None].to(values.dtype) for each in (scales, shifts))
        return values * scale + shift


def with_domain_norms(network: nn.Module) -> nn.Module:
    """Wrap every batch normalisation of a network, as its source set."""
    for name, module in list(network.named_modules()):
        if isinstance(module, nn.BatchNorm2d):
            network.set_submodule(name, DomainNorm(module))
    return network
