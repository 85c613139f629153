"""The base class of EWC, SI and MAS, which penalise the change in each parameter in proportion to its importance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from ...engine.phase import Terms
from ...engine.step import batch_features
from ...inputs.batches import Batch, Sampler
from ...inputs.tasks import Task
from .strategy import Strategy


@dataclass
class Importance(Strategy):
    """The penalty is `weight` · Σ Ω (θ − θ*)²."""

    keeps_state: ClassVar = True

    weight: float = 1.0

    def _is_cached(self) -> bool:
        """Whether the backbone stays frozen in this task and all later ones."""
        settings = self.run.settings.phases.get("network")
        return bool(settings and settings.cached and settings.later.get("cached", True))

    def protected(self) -> dict[str, Tensor]:
        shared = set(self.method.shared_parameters())
        if self._is_cached():
            shared -= set(self.method.backbone_parameters())
        return {name: each for name, each in self.method.model.named_parameters() if each in shared}

    def increments(self, task: Task) -> dict[str, Tensor]:
        """What the task adds to each parameter's importance."""
        raise NotImplementedError

    def merge(self, importance: Tensor, anchor: Tensor, increment: Tensor, now: Tensor) -> tuple[Tensor, Tensor]:
        return importance + increment, now

    def penalty(self) -> Tensor:
        springs = [
            (self.state[f"importance/{name}"] * (each - self.state[f"anchor/{name}"]).square()).sum()
            for name, each in self.protected().items()
            if f"anchor/{name}" in self.state
        ]
        return self.weight * torch.stack(springs).sum()

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        return super().loss(features, batch) | ({"penalty": self.penalty()} if self.state and self.protected() else {})

    def end_task(self, task: Task) -> None:
        super().end_task(task)
        increments = self.increments(task) if self.protected() else {}
        for name, parameter in self.protected().items():
            now, keys = parameter.detach().clone(), (f"importance/{name}", f"anchor/{name}")
            before = self.state.get(keys[0], torch.zeros_like(now)), self.state.get(keys[1], now)
            self.state.update(zip(keys, self.merge(*before, increments[name], now), strict=True))

    def mean_over_samples(
        self, task: Task, count: int | None, value: Callable[[Tensor, Batch], Tensor], of: Callable[[Tensor], Tensor]
    ) -> dict[str, Tensor]:
        """The mean of `of(gradient of value)` over single training samples; without a count, over an epoch of them."""
        run, size, sets = self.run, self.method.sample_size, task.part("train")
        count = count or max(1, sum(each.per_epoch or len(each) for each in sets) // size)
        parameters = {name: each.requires_grad_(True) for name, each in self.protected().items()}
        totals = {name: torch.zeros_like(each) for name, each in parameters.items()}
        encoder, used = self.method.encoder(), 0
        if is_cached := self._is_cached():
            cached, sets = run.features_of_sets(sets, encoder)
        sampler = Sampler([(sets, size)], run.seed("importance"), paired=size == 2)
        for step in run.progress(run.own_share(range(count)), "importance"):
            rows = sampler.rows(step)[:size]
            if is_cached:
                batch = run.cached_batch(rows, cached)
            else:
                batch = run.crop_batch(rows, (*run.seed("importance"), step), shared=False)
            features, batch = batch_features(run, encoder, batch)
            if len(batch) == size:
                used += 1
                gradients = torch.autograd.grad(value(features, batch), list(parameters.values()), allow_unused=True)
                for total, gradient in zip(totals.values(), gradients, strict=True):
                    total += 0 if gradient is None else of(gradient)
        everyone = run.accelerator.reduce(torch.tensor(used, device=run.device)).clamp(min=1)
        return {name: run.accelerator.reduce(total.contiguous()) / everyone for name, total in totals.items()}
