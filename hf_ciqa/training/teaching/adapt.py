"""`hf_ciqa.adapt`."""

import logging
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...data.load import load_dataset, whole
from ...files import StrPath
from ...models.errors import InputError
from ...models.modeling_sfuda import DOMAIN_RULES
from ...scoring.jobs.image_sources import find_images
from ..config.parsing import read_settings
from ..inputs.examples import Example, Images
from ..inputs.order_check import damaged_series, ordered_share
from ..inputs.tasks import RatedSet, Task, examples_of
from ..reports.results import set_results
from .checkpoint_update import CheckpointUpdate

logger = logging.getLogger(__name__)
FEWEST = 20
_MOST = 500  # Training draws about this many images, so reading more would only take longer.
_EDGES = np.linspace(1, 5, 9)
_COLLAPSED_SHARE, _COLLAPSED_STD = 1 / 3, 0.02
_TOLERATED_DISORDER, _TOLERATED_FALL = 0.05, 0.05  # of the share of ordered pairs; of SRCC on the checked images
_PAPERS_PROCEDURE = Path(__file__).parents[1] / "config" / "defaults" / "sfuda-paper.yaml"


def _histogram(scores: np.ndarray) -> dict[str, Any]:
    counts = np.histogram(scores.clip(1, 5), _EDGES)[0].tolist()
    return {"edges": _EDGES.tolist(), "counts": counts, "mean": scores.mean(), "spread": scores.std()}


def has_collapsed(before: np.ndarray, after: np.ndarray) -> bool:
    return bool(after.std() < max(_COLLAPSED_SHARE * before.std(), _COLLAPSED_STD))


def harm_done(collapsed: bool, ordered: dict[str, float], checked: dict[str, float]) -> str | None:
    """The first sign that adapting made the model worse. Both mappings hold a figure `before` and `after`."""
    if collapsed:
        return "the scores collapsed to nearly one value"
    if ordered["after"] < ordered["before"] - _TOLERATED_DISORDER:
        return f"damage lowers the score in {ordered['after']:.0%} of pairs, where it did in {ordered['before']:.0%}"
    if checked and checked["after"] < checked["before"] - _TOLERATED_FALL:
        return f"SRCC on the checked images fell from {checked['before']:.3f} to {checked['after']:.3f}"
    return None


def choose_procedure(update: CheckpointUpdate, image_count: int) -> None:
    """Use the paper's procedure only for the paper's network. It would harm a head that reads every stage."""
    run = update.run
    if update.method.model.config.pooling == "average":
        run.settings.phases = read_settings(_PAPERS_PROCEDURE).phases
        # At most one pass in an epoch: a few pictures are soon learned by heart, a harm that no check here can see.
        phase = run.settings.phases["adapt"]
        one_pass = math.ceil(image_count / phase.batch_size)
        phase.steps_per_epoch = min(phase.steps_per_epoch or one_pass, one_pass)
        run.crop_size = run.settings.crop_size = run.processor.crop_size  # the statistics depend on it


def adapt(
    images: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    model: StrPath = "sfuda-r18",
    name: str | None = None,
    check: Any = None,
    seed: int = 0,
    device: Any = None,
    **check_options: Any,
) -> dict[str, Any]:
    """Give an SFUDA checkpoint a domain for unrated images, and write the result to the new folder `output`.

    `images` is a folder, or folders and files. The new domain is called `name`, and becomes the default unless
    adapting did harm. `check` and `check_options` name a few rated images as for `load_dataset`; they are scored before
    and after, never trained on. `device` is as for `pipeline`.

    Returns what `output/results.json` holds, and the `skipped` files. Under `extras` are the `histograms`, the share of
    `ordered_pairs` along distortion series of the images, the `harm` or None, and the `default_domain`.
    """
    paths = [os.fspath(each) for each in ([images] if isinstance(images, str | os.PathLike) else images)]
    if absent := [each for each in paths if not Path(each).exists()]:
        raise InputError(f"{absent[0]}: no such file or folder")
    where = paths[0] if len(paths) == 1 else "images"
    update = CheckpointUpdate("adapt", model, ("sfuda",), output, seed, device=device)
    method = update.method
    name = update.task_name(name, Path(where).resolve().name or "images", (*method.model.config.domains, *DOMAIN_RULES))
    checked = [] if check is None else [Images("check", examples_of(whole(load_dataset(check, **check_options))))]
    rated = {Path(e.source).resolve() for each in checked for e in each.examples if isinstance(e.source, str)}
    found = Images(name, [Example(each, each) for each in find_images(paths) if Path(each).resolve() not in rated])
    usable = update.run.pictures.readable(found.sample(_MOST))
    if len(usable) < FEWEST:
        besides = " besides those in the check" if rated else ""
        raise InputError(f"{where}: too few readable images{besides}: {len(usable)}, and at least {FEWEST} are needed")

    choose_procedure(update, len(usable))
    series, config = damaged_series(usable, update.run.processor.max_shorter_side), method.model.config
    # `auto` and `average` would also use the new domain, so neither can be the fallback.
    fallback = config.domains[0] if config.default_domain in DOMAIN_RULES else config.default_domain
    scored = {"before": [method.score(each) for each in (usable, series, *checked)]}
    update.strategy.learn(Task(name, [RatedSet(name, {"train": usable})]))
    config.default_domain = name
    scored["after"] = [method.score(each) for each in (usable, series, *checked)]

    figures: dict[str, Any] = {}
    histograms, ordered, correlation = {}, {}, {}
    for (when, (own, damaged, *rest)), key in zip(scored.items(), ("before", "final"), strict=True):
        histograms[when] = _histogram(own.scores)
        ordered[when] = ordered_share(damaged.images.examples, damaged.scores)
        if rest:
            figures[key] = {"check": set_results(rest[0], RatedSet("check", {}), "validation", "no")}
            correlation[when] = figures[key]["check"]["srcc"] or 0
    collapsed = has_collapsed(scored["before"][0].scores, scored["after"][0].scores)
    if harm := harm_done(collapsed, ordered, correlation):
        config.default_domain = fallback
    extras = {"domain": name, "default_domain": config.default_domain, "found": len(found), "trained_on": len(usable)}
    extras |= {"collapsed": collapsed, "harm": harm, "ordered_pairs": ordered, "histograms": histograms}
    results = update.write(["--images", where], {"extras": extras} | figures, scored["after"][2:])
    if harm:
        logger.warning("warning: adapting did harm: %s; the default is the domain %s, not %s", harm, fallback, name)
    elif correlation and correlation["after"] < correlation["before"]:
        logger.warning("warning: adapting lowered SRCC on the checked images; %s may serve you better", model)
    return results
