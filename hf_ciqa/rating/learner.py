"""The model behind the page. It reads the table as `learn` does, so the two give the same figures and checkpoint."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from datasets import DatasetDict
from tqdm import tqdm

from .. import __version__
from ..data.load import load_dataset
from ..data.rated_rows import UNSPLIT
from ..metrics import correlations
from ..models.errors import InputError
from ..training.inputs.examples import Example, Images
from ..training.inputs.tasks import RatedSet, rated_set
from ..training.teaching.from_ratings import FEWEST_RATINGS, CrossValidation, Teaching
from ..zoo.names import downloaded, scoring_digest
from .answers import Answers


def _no_bar(steps: Any, label: str, **_: Any) -> tqdm:
    return tqdm(steps, disable=True)


class Learner:
    def __init__(self, answers: Answers, model: str, seed: int, device: str | None) -> None:
        self._table, self._model, self._seed, self._device = answers.table, model, seed, device
        self._untaught = self._teaching("rate", answers.next_checkpoint())
        self._validated: tuple[list[tuple[str, float]], CrossValidation] | None = None
        self._seconds_to_read: list[float] = []  # of each picture
        self._seconds_to_validate = 0.0

    @cached_property
    def identity(self) -> str:
        """Stands for all that decides a checkpoint, other than the ratings."""
        return scoring_digest(downloaded(self._model), [str(self._seed), __version__])

    def _teaching(self, verb: str, checkpoint: Path) -> Teaching:
        teaching = Teaching(verb, self._model, checkpoint, self._seed, device=self._device)
        # A bar for every few pictures would keep the terminal flickering.
        teaching.run.progress = _no_bar  # type: ignore[method-assign]
        return teaching

    def features(self, paths: Sequence[str]) -> dict[str, np.ndarray]:
        """For each file that can be read."""
        started = time.monotonic()
        try:
            rows, readable = self._untaught.features(Images("pictures", [Example(path, path) for path in paths]))
        except InputError:  # none can
            return {}
        self._seconds_to_read += [(time.monotonic() - started) / len(paths)] * len(paths)
        return {example.name: row.ravel() for example, row in zip(readable.examples, rows, strict=True)}

    def _cross_validate(self) -> tuple[RatedSet, CrossValidation]:
        loaded = load_dataset(self._table.absolute(), allow_missing=True)
        parts = DatasetDict(train=loaded[UNSPLIT])
        rated = rated_set(self._untaught.task_name(None, self._table.stem), parts)
        images = self._untaught.readable(rated.parts["train"])
        if len(images) < FEWEST_RATINGS or not images.ratings.std():
            raise InputError(f"{self._table}: {FEWEST_RATINGS} readable images are needed, not all rated alike")
        rows = [(each.key, each.rating) for each in images.examples]
        if self._validated is None or self._validated[0] != rows:
            started = time.monotonic()
            self._validated = (
                rows,
                self._untaught.cross_validate(self._untaught.folds(images, [key for key, _ in rows])),
            )
            self._seconds_to_validate = time.monotonic() - started
        return replace(rated, parts={"train": images}), self._validated[1]

    def agreement(self) -> dict[str, Any]:
        """The SRCC with the ratings and its interval, `before` and `after` teaching, and the number of `ratings`."""
        rated, validated = self._cross_validate()
        found: dict[str, Any] = {"ratings": len(rated.parts["train"])}
        for name, scored in (("before", validated.before), ("after", validated.after)):
            figures = correlations(scored.scores, scored.images.ratings)
            found[name] = {"srcc": figures["srcc"], "interval": figures["srcc_interval"]}
        return found

    def teach(self, checkpoint: Path) -> dict[str, Any]:
        """Write the checkpoint, and give what `learn` returns."""
        rated, validated = self._cross_validate()
        # Finishing changes a model, and rating may go on, so a second one learns, from the features of the first.
        taught = self._teaching("learn", checkpoint)
        taught.run.store = self._untaught.run.store
        # The card's minutes count the work that was done ahead, and not the user's.
        taught.started -= self._seconds_to_validate + sum(self._seconds_to_read[: len(rated.parts["train"])])
        flags = ["--allow-missing"] * rated.record["flags"].endswith("--allow-missing")
        return taught.finish(rated, validated, ["--data", str(self._table), *flags])
