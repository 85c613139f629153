"""One training step, in the order in which it happens: a batch's features, their loss, and the optimiser's step."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import torch
from accelerate.utils import gather_object
from torch import Tensor

from ...models.process_sum import sum_over_processes
from ..inputs.batches import Batch, is_present
from ..inputs.feature_cache import Encoder
from ..inputs.feature_layout import FeatureLayout
from .phase import Phase, Terms
from .runtime import Run

FeatureLoss = Callable[[Tensor, Batch], Terms]


def batch_features(run: Run, encoder: Encoder, batch: Batch) -> tuple[Tensor, Batch]:
    """The features of a whole batch, from all processes and with gradients, and the batch of its readable images.

    Every process then computes the same loss, so pairs and batch-wide terms span the processes.
    """
    if batch.cached is not None:
        return batch.cached, batch
    assert batch.pixels is not None
    readable, shared = batch.pixels.readable, batch.pixels.is_shared
    with run.autocast():
        own = encoder.of_pixels(**batch.pixels.inputs).float()[: len(readable)]
    features = own
    if len(readable) < len(batch):
        features = own.new_zeros(len(batch), *own.shape[1:])
        features[readable] = own
    if shared and run.accelerator.num_processes > 1:
        features, readable = sum_over_processes(features), sorted(gather_object(readable))
    if len(readable) == len(batch):
        return features, batch
    return features[readable], Batch([batch.rows[index] for index in readable], run.device, origin=batch)


def supervised_loss(run: Run, encoder: Encoder, dropout: float, loss: FeatureLoss, batch: Batch) -> Terms:
    """The terms for a batch of rated images. `loss` is the method's, with whatever the strategy adds."""
    features, batch = batch_features(run, encoder, batch)
    if not len(batch):
        return {}
    features = _dropped_out(features, dropout, encoder.layout)
    # A teacher then sees the same features, so that distillation is zero until the model has changed.
    return loss(features, batch if batch.cached is None else replace(batch, cached=features))


def take_step(
    run: Run, phase: Phase, optimiser: Any, scaler: Any, batches: Iterator[Any], weights: dict[str, float]
) -> dict[str, float]:
    """Take one optimiser step, unless a gradient is not finite. Return the mean of each loss term."""
    means: dict[str, float] = {}
    optimiser.zero_grad()
    for _ in range(phase.settings.accumulation):
        terms = phase.loss(next(batches))  # `supervised_loss`, in the phases `warm_up` and `network`
        loss = sum(weights.get(name, 1) * term for name, term in terms.items())
        if isinstance(loss, Tensor) and loss.requires_grad:
            scaler.scale(loss / phase.settings.accumulation).backward()
        for name, term in terms.items():
            means[name] = means.get(name, 0) + term.item() / phase.settings.accumulation
    gradients = [parameter.grad for parameter in phase.trained if parameter.grad is not None]
    if not gradients:
        return means
    if run.accelerator.num_processes > 1:
        statistics = [each for norm in phase.norms if norm.training for each in norm.buffers() if each.ndim]
        _average_over_processes(run, [*gradients, *statistics])
    scaler.unscale_(optimiser)
    if torch.stack([each.sum() for each in gradients]).sum().isfinite():
        if phase.settings.max_grad_norm:
            torch.nn.utils.clip_grad_norm_(phase.trained, phase.settings.max_grad_norm)
        with phase.around_step():
            scaler.step(optimiser)
    scaler.update()
    return means


def _average_over_processes(run: Run, tensors: list[Tensor]) -> None:
    """DistributedDataParallel does not fit, since models grow between tasks and a step may run one several times."""
    averaged = run.accelerator.reduce(torch.cat([each.flatten() for each in tensors]), "mean")
    for tensor, values in zip(tensors, averaged.split([each.numel() for each in tensors]), strict=True):
        tensor.copy_(values.view(tensor.shape))


def _dropped_out(features: Tensor, rate: float, layout: FeatureLayout) -> Tensor:
    """Dropout towards the batch's mean, since pooled features are not centred. Measurements and padding are kept."""
    if not rate:
        return features
    # Each random 64-bit word gives eight draws, because torch's own dropout is slower on a CPU than the head itself.
    words = torch.empty(-(-features.numel() // 8), dtype=torch.long, device=features.device).random_(-(2**63), None)
    kept = words.view(torch.uint8)[: features.numel()].view(features.shape) >= round(256 * rate)
    weights = kept.float().div_(1 - rate)
    layout.measurements(weights).fill_(1)
    dropped = torch.lerp(features.detach().mean(0), features, weights)
    return dropped * is_present(features)
