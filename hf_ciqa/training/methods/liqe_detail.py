"""Training LIQE's detail head. It learns from computed damage alone, and before the head for the whole picture.

The rated photos are all small, so a head that learned their ratings would take a large photo's smooth tiles for blur.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from ...data.synthetic.variants import Variant
from ...models.losses import distortion_loss
from ..config.schema import PhaseSettings
from ..engine.phase import Phase, Terms
from ..engine.runtime import Run
from ..engine.step import supervised_loss
from ..inputs.batches import Batch, joint_draws
from ..inputs.computed_labels import labelled, likeness_encoder
from ..inputs.examples import Images
from ..inputs.feature_cache import Encoder
from ..inputs.tasks import Task
from .base import SAMPLE_SIZE
from .encoders import tile_encoder, tile_features

_WELL_RATED = 0.3  # this share of a rated set, the best, counts as undamaged
_NAMING_WEIGHT = 0.03
_HUBER_WIDTH = 0.05


def with_labels(run: Run, images: Images, encoders: list[Encoder]) -> Images:
    """Compute the labels of a set of variants. The `encoders` run in the same pass, so each is rendered only once."""
    if not isinstance(images.examples[0].source, Variant) or not images.examples[0].group:
        return images
    likeness = likeness_encoder(run.processor)
    values, readable = run.encoded(images, Encoder("labels", lambda *parts: parts[-1], list, (*encoders, likeness)))
    return replace(readable, examples=[labelled(*each) for each in zip(readable.examples, values, strict=True)])


def _detail_sets(sets: list[Images]) -> list[Images]:
    def with_damage(images: Images) -> Images:
        if images.examples[0].group:
            return images
        best = images.best(_WELL_RATED)
        return replace(best, examples=[replace(each, damage=0.0) for each in best.examples])

    return [replace(with_damage(each), share=each.detail_share) for each in sets if each.detail_share]


def detail_phase(method: Any, settings: PhaseSettings, task: Task, is_new: bool) -> Phase:
    run, head = method.run, method.model.detail
    encoder, sets = tile_encoder(method.model, run.processor), _detail_sets(task.part("train"))
    if is_new:
        sample, _ = run.encoded_together(sets, encoder, SAMPLE_SIZE)
        head.standardise.fit(tile_features(sample).statistics.flatten(0, 1))

    def loss(features: Tensor, batch: Batch) -> Terms:
        found, causes, _ = head(tile_features(features))
        errors = functional.smooth_l1_loss(found, batch.damages, reduction="none", beta=_HUBER_WIDTH)
        terms = {"damage": torch.where(found > batch.damages, method.false_damage_weight * errors, errors).mean()}
        if method.model.config.distortions:
            terms["cause"] = _NAMING_WEIGHT * distortion_loss(causes, method.distortion_labels(batch, damaged=True))
        return terms

    @torch.no_grad()
    def validate() -> float:
        errors = []
        for images in _detail_sets(task.part("validation")):
            features, batch = run.encoded_together([images], encoder)
            errors.append((head(tile_features(features)).share - batch.damages).abs().mean())
        return -float(torch.stack(errors).mean()) if errors else float("nan")

    batches = run.batches(joint_draws(sets, settings.batch_size), run.seed("detail"), encoder)
    steps = settings.steps_per_epoch or max(1, sum(map(len, sets)) // settings.batch_size)
    step_loss = partial(supervised_loss, run, encoder, settings.dropout, loss)
    trained = head.learning_parameters()
    return Phase("detail", settings, method.model, trained, steps, batches, step_loss, validate=validate)
