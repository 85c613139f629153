"""`hf_ciqa.learn`."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from datasets import DatasetDict

from ...data.load import load_dataset
from ...data.rated_rows import UNSPLIT
from ...files import StrPath
from ...markdown import listed
from ...models.errors import InputError
from ...zoo.checkpoints import DEFAULT_LEARNER
from ..inputs.examples import Images
from ..inputs.tasks import rated_set
from .from_ratings import FEWEST_RATINGS, Teaching

logger = logging.getLogger(__name__)
_FEWEST = {"train": FEWEST_RATINGS, "validation": 5}


def _train_and_validation(parts: DatasetDict, where: object) -> DatasetDict:
    """A test part is never touched."""
    rated = parts.get("train", parts.get(UNSPLIT))
    if rated is None or len(rated) < FEWEST_RATINGS:
        count = len(rated or ())
        raise InputError(
            f"{where}: too few rated images to learn from: {count}, and at least {FEWEST_RATINGS} are needed"
        )
    return DatasetDict(train=rated, **({"validation": parts["validation"]} if "validation" in parts else {}))


def _references(dataset: Any, images: Images) -> list[str]:
    references = dict(zip(dataset["name"][:], dataset["reference"][:], strict=True))
    return [references[each.name] or each.key for each in images.examples]


def _usable_parts(teaching: Teaching, parts: dict[str, Images], where: object) -> dict[str, Images]:
    """The images that can be read and trained on, and those of the validation part that are no copies of them."""
    if (most := teaching.modes.most_images) and len(parts["train"]) > most:
        logger.warning("note: %s: %s of the %s ratings are drawn to learn from", where, most, len(parts["train"]))
        parts = parts | {"train": parts["train"].sample(most)}
    parts = {part: teaching.readable(images) for part, images in parts.items()}
    for part, images in parts.items():
        if len(images) < _FEWEST[part]:
            raise InputError(f"{where}: too few readable {part} images: {len(images)}, and {_FEWEST[part]} are needed")
        if not images.ratings.std():
            raise InputError(f"{where}: all {len(images)} {part} images have the same rating")
    if "validation" not in parts:
        return parts
    train, validation = parts["train"], parts["validation"]
    groups = teaching.copies(replace(train, examples=[*train.examples, *validation.examples]))
    trained_on = set(groups[: len(train)])
    unseen = validation.select(index for index, group in enumerate(groups[len(train) :]) if group not in trained_on)
    is_enough = len(unseen) >= _FEWEST["validation"] and unseen.ratings.std() > 0
    if copies := len(validation) - len(unseen):
        outcome = "are left out" if is_enough else "cross-validation is used instead"
        logger.warning("note: %s: %d validation images are copies of training images, and %s", where, copies, outcome)
    return {"train": train, "validation": unseen} if is_enough else {"train": train}


def learn(
    data: Any,
    output: StrPath,
    *,
    model: StrPath = DEFAULT_LEARNER,
    name: str | None = None,
    tune_backbone: bool = False,
    seed: int = 0,
    device: Any = None,
    **data_options: Any,
) -> dict[str, Any]:
    """Teach an LwF-KG or LIQA checkpoint new rated images, and write the result to the new folder `output`.

    `data` and `data_options` are those of `load_dataset`. The result is cross-validated, and then trained on
    all the ratings. If the data has a validation part, it is evaluated on that instead, and not trained on it. `name`
    names the task. `tune_backbone` trains the backbone's last layers too, which takes longer and forgets more. `device`
    is as for `pipeline`.

    Returns what `output/results.json` holds, with the figures under `before` and `final`, how the new task is used
    and which earlier tasks it `overrides` under `extras.teaching`, and the `skipped` files.
    """
    teaching = Teaching("learn", model, output, seed, tune_backbone=tune_backbone, device=device)
    where = os.fspath(data) if isinstance(data, str | os.PathLike) else "dataset"
    name = teaching.task_name(name, Path(where).stem or "ratings")
    loaded = _train_and_validation(load_dataset(data, **data_options), where)
    rated = rated_set(name, loaded)
    parts = _usable_parts(teaching, rated.parts, where)
    train = parts["train"]
    if "validation" in parts:
        folds = [(train, parts["validation"])]
    else:
        folds = teaching.folds(train, _references(loaded["train"], train))
    validated = teaching.cross_validate(folds)
    arguments = ["--data", where, *["--tune-backbone"] * tune_backbone]
    results = teaching.finish(replace(rated, parts=parts), validated, arguments)
    if overridden := results["extras"]["teaching"]["overrides"]:
        logger.warning(
            "warning: %s overrides %s, so the scores of such pictures have changed", name, listed(overridden)
        )
    before, after = (results[key][name] for key in ("before", "final"))
    if not (after["srcc"] or 0) > (before["srcc"] or 0):
        logger.warning("warning: the new model is no better than %s on the %d held-out images", model, after["n"])
    return results
