"""The training loop, which runs the epochs, keeps the best one, resumes and logs. `step.py` has a single step."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch

from ...models.errors import InputError
from .optimisers import build_optimiser, rate_factor
from .phase import Phase
from .resuming import Progress, restore, save
from .runtime import Run
from .step import take_step

logger = logging.getLogger(__name__)


def train(run: Run, phase: Phase) -> None:
    """Leaves the chosen epoch's weights in the model, in evaluation mode."""
    settings, model = phase.settings, phase.model.eval().requires_grad_(False)
    for parameter in phase.trained:
        parameter.requires_grad_(True)
    optimiser = build_optimiser(settings, phase.trained, phase.backbone)
    scaler = torch.amp.GradScaler(run.device.type, enabled=run.precision == "fp16")
    parts = {"model": model, "optimiser": optimiser, "scaler": scaler}
    file = run.state_folder / f"{run.task_number}-{phase.name}.pt" if run.state_folder else None
    progress = restore(file, parts, phase.state, run.device, run.precision)
    if progress is None:
        progress = Progress()
        _consider(run, phase, progress, epoch=0)

    total, saved = settings.epochs * phase.steps_per_epoch, time.monotonic()
    batches = _ahead(phase.batch, range(progress.step * settings.accumulation, total * settings.accumulation), run)
    for step in run.progress(range(progress.step, total), phase.name, initial=progress.step, total=total):
        epoch, place = divmod(step, phase.steps_per_epoch)
        if not place:
            phase.start_epoch()
        for norm in phase.norms:
            norm.train(settings.batch_norm == "update" or (settings.batch_norm == "first_epoch" and not epoch))
        for group in optimiser.param_groups:
            group["lr"] = group["peak"] * rate_factor(settings, step, phase.steps_per_epoch)
        run.reseed(phase.name, step)
        progress.add(take_step(run, phase, optimiser, scaler, batches, phase.weights(progress.history)))
        model.eval()
        if place + 1 == phase.steps_per_epoch:
            if not progress.end_epoch():
                raise InputError(f"phases.{phase.name}: no step of an epoch had a finite loss; lower its learning_rate")
            _consider(run, phase, progress, epoch + 1)
        if run.accelerator.is_main_process and (
            step + 1 == total or time.monotonic() - saved >= run.settings.save_seconds
        ):
            save(file, progress, parts, phase.state, run.precision)
            saved = time.monotonic()

    model.load_state_dict(progress.best, strict=False)
    run.kept_epochs[phase.name] = progress.best_epoch
    model.zero_grad()
    run.reseed(phase.name, "end")


def _ahead(batch: Callable[[int], Any], steps: range, run: Run) -> Iterator[Any]:
    if not run.batches_ahead:
        yield from map(batch, steps)
        return
    with ThreadPoolExecutor(run.batches_ahead) as pool:
        queue: deque[Any] = deque()
        for step in steps:
            queue.append(pool.submit(batch, step))
            if len(queue) > run.batches_ahead:
                yield queue.popleft().result()
        yield from (each.result() for each in queue)


def _consider(run: Run, phase: Phase, progress: Progress, epoch: int) -> None:
    """Log an epoch, and keep its weights if they are the best so far."""
    settings, report = phase.settings, dict(progress.history[-1] if epoch else {})
    value = math.nan
    if epoch >= min(settings.select_from, settings.epochs):
        if settings.select == "best" and phase.validate:
            value = report["validation"] = phase.validate()
        elif settings.select == "lowest_loss" and epoch:
            value = -sum(report.values())
    if value > progress.best_value:
        changing = {id(each) for each in (*phase.trained, *phase.model.buffers())}
        state = phase.model.state_dict(keep_vars=True)
        progress.best = {name: each.detach().clone() for name, each in state.items() if id(each) in changing}
        progress.best_value, progress.best_epoch = value, epoch
    if report and run.accelerator.is_main_process:
        logger.info("%s, epoch %d: %s", phase.name, epoch, ", ".join(f"{k} {v:.4f}" for k, v in report.items()))
        run.accelerator.log({f"task {run.task_number + 1}/{phase.name}/{name}": v for name, v in report.items()})
