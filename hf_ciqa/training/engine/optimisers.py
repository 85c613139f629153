"""Optimisers and learning-rate schedules."""

import math

import torch
from torch import nn

from ..config.schema import PhaseSettings

_WARM_UP = 0.1
_SHORT_WARM_UP = 0.08


def build_optimiser(
    settings: PhaseSettings, trained: list[nn.Parameter], backbone: list[nn.Parameter]
) -> torch.optim.Optimizer:
    """Each group holds its highest rate under `peak`."""
    in_backbone, own_rate = set(backbone), settings.backbone_learning_rate
    groups = [
        {"params": [each for each in trained if each not in in_backbone], "peak": settings.learning_rate},
        {
            "params": [each for each in trained if each in in_backbone],
            "peak": settings.learning_rate if own_rate is None else own_rate,
        },
    ]
    first, second = settings.betas
    if settings.optimizer == "sgd":
        return torch.optim.SGD(groups, momentum=first, weight_decay=settings.weight_decay)
    adam = torch.optim.AdamW if settings.optimizer == "adamw" else torch.optim.Adam
    return adam(groups, betas=(first, second), weight_decay=settings.weight_decay, fused=True)


def rate_factor(settings: PhaseSettings, step: int, steps_per_epoch: int) -> float:
    """The learning rate at a step over its peak. As in LIQE's code, `cosine` rises again and skips a rate of zero."""
    epoch = step // steps_per_epoch
    if settings.schedule == "step":
        return 0.1 ** (epoch // settings.period)
    if settings.schedule == "cosine":
        place = epoch % (2 * settings.period - 1)
        return (1 + math.cos(math.pi * (place + (place >= settings.period)) / settings.period)) / 2
    if settings.schedule == "one_cycle":
        done = (step + 0.5) / (settings.epochs * steps_per_epoch)
        return done / _WARM_UP if done < _WARM_UP else (1 + math.cos(math.pi * (done - _WARM_UP) / (1 - _WARM_UP))) / 2
    if settings.schedule == "warmup_cosine":
        steps = settings.epochs * steps_per_epoch
        return min((step + 1) / (_SHORT_WARM_UP * steps + 1), (1 + math.cos(math.pi * step / steps)) / 2)
    return 1.0
