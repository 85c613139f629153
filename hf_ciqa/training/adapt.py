"""`hf_ciqa.adapt`."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..data.load import load_dataset, whole
from ..files import StrPath
from ..models.errors import InputError
from ..models.modeling_sfuda import DOMAIN_RULES
from ..scoring.jobs.image_sources import find_images
from .fine_tuning import FineTuning
from .inputs.examples import Example, Images
from .inputs.tasks import RatedSet, Task, examples_of
from .reports.results import set_results

logger = logging.getLogger(__name__)
FEWEST = 20
_MOST = 500  # about as many as the steps draw; more would only lengthen the wait
_EDGES = np.linspace(1, 5, 9)
_COLLAPSED_SHARE, _COLLAPSED_SPREAD = 1 / 3, 0.02


def _histogram(scores: np.ndarray) -> dict[str, Any]:
    counts = np.histogram(scores.clip(1, 5), _EDGES)[0].tolist()
    return {"edges": _EDGES.tolist(), "counts": counts, "mean": scores.mean(), "spread": scores.std()}


def has_collapsed(before: np.ndarray, after: np.ndarray) -> bool:
    return bool(after.std() < max(_COLLAPSED_SHARE * before.std(), _COLLAPSED_SPREAD))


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

    `images` is a folder, or folders and files. The new domain is called `name`, and becomes the default. `check` and
    `check_options` name a few rated images as for `load_dataset`; they are scored before and after, never trained on.
    `device` is as for `pipeline`.

    Returns what `output/results.json` holds, with histograms under `extras`, and the `skipped` files.
    """
    paths = [os.fspath(each) for each in ([images] if isinstance(images, str | os.PathLike) else images)]
    if absent := [each for each in paths if not Path(each).exists()]:
        raise InputError(f"{absent[0]}: no such file or folder")
    where = paths[0] if len(paths) == 1 else "images"
    tuning = FineTuning("adapt", model, ("sfuda",), output, seed, device=device)
    method = tuning.method
    name = tuning.task_name(name, Path(where).resolve().name or "images", (*method.model.config.domains, *DOMAIN_RULES))
    checked = [] if check is None else [Images("check", examples_of(whole(load_dataset(check, **check_options))))]
    rated = {Path(e.source).resolve() for each in checked for e in each.examples if isinstance(e.source, str)}
    found = Images(name, [Example(each, each) for each in find_images(paths) if Path(each).resolve() not in rated])
    usable = tuning.run.pictures.readable(found.sample(_MOST))
    if len(usable) < FEWEST:
        besides = " besides those in the check" if rated else ""
        raise InputError(f"{where}: too few readable images{besides}: {len(usable)}, and at least {FEWEST} are needed")

    before = [method.score(each) for each in (usable, *checked)]
    tuning.strategy.learn(Task(name, [RatedSet(name, {"train": usable})]))
    method.model.config.default_domain = name
    after = [method.score(each) for each in (usable, *checked)]

    collapsed = has_collapsed(before[0].scores, after[0].scores)
    histograms = {"before": _histogram(before[0].scores), "after": _histogram(after[0].scores)}
    extras = {"domain": name, "found": len(found), "trained_on": len(usable), "collapsed": collapsed}
    figures: dict[str, Any] = {"extras": extras | {"histograms": histograms}}
    if checked:
        for key, scored in (("before", before[1]), ("final", after[1])):
            figures[key] = {"check": set_results(scored, RatedSet("check", {}), "validation", "no")}
    results = tuning.write(["--images", where], figures, after[1:])
    if collapsed:
        logger.warning("warning: the scores collapsed to nearly one value; keep using %s", model)
    if checked and (figures["final"]["check"]["srcc"] or 0) < (figures["before"]["check"]["srcc"] or 0):
        logger.warning("warning: adapting lowered SRCC on the checked images; %s may serve you better", model)
    return results
