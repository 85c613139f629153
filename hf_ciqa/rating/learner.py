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
from ..training.teaching import FEWEST_RATINGS, Teaching, Verdict
from ..zoo.names import downloaded, scoring_digest
from .answers import Answers


def _no_bar(steps: Any, label: str, **_: Any) -> tqdm:
    return tqdm(steps, disable=True)


class Learner:
    def __init__(self, answers: Answers, model: str, seed: int, device: str | None) -> None:
        self._table, self._model, self._seed, self._device = answers.table, model, seed, device
        self._judge = self._teaching("rate", answers.next_checkpoint())
        self._judged: tuple[list[tuple[str, float]], Verdict] | None = None
        self._seconds_to_read: list[float] = []  # of each picture
        self._seconds_to_judge = 0.0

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
            rows, readable = self._judge.features(Images("pictures", [Example(path, path) for path in paths]))
        except InputError:  # none can
            return {}
        self._seconds_to_read += [(time.monotonic() - started) / len(paths)] * len(paths)
        return {example.name: row.ravel() for example, row in zip(readable.examples, rows, strict=True)}

    def _cross_validate(self) -> tuple[RatedSet, Verdict]:
        loaded = load_dataset(self._table.absolute(), allow_missing=True)
        parts = DatasetDict(train=loaded[UNSPLIT])
        rated = rated_set(self._judge.task_name(None, self._table.stem), parts)
        images = self._judge.readable(rated.parts["train"])
        if len(images) < FEWEST_RATINGS or not images.ratings.std():
            raise InputError(f"{self._table}: {FEWEST_RATINGS} readable images are needed, not all rated alike")
        rows = [(each.key, each.rating) for each in images.examples]
        if self._judged is None or self._judged[0] != rows:
            started = time.monotonic()
            self._judged = rows, self._judge.judge(self._judge.folds(images, [key for key, _ in rows]))
            self._seconds_to_judge = time.monotonic() - started
        return replace(rated, parts={"train": images}), self._judged[1]

    def agreement(self) -> dict[str, Any]:
        """The SRCC with the ratings and its interval, `before` and `after` teaching, and the number of `ratings`."""
        rated, verdict = self._cross_validate()
        found: dict[str, Any] = {"ratings": len(rated.parts["train"])}
        for name, scored in (("before", verdict.before), ("after", verdict.after)):
            figures = correlations(scored.scores, scored.images.ratings)
            found[name] = {"srcc": figures["srcc"], "interval": figures["srcc_interval"]}
        return found

    def teach(self, checkpoint: Path) -> dict[str, Any]:
        """Write the checkpoint, and give what `learn` returns."""
        rated, verdict = self._cross_validate()
        # Finishing changes a model, and rating may go on, so a second one learns, from the features of the first.
        pupil = self._teaching("learn", checkpoint)
        pupil.run.store = self._judge.run.store
        # The card's minutes count the work that was done ahead, and not the user's.
        pupil.started -= self._seconds_to_judge + sum(self._seconds_to_read[: len(rated.parts["train"])])
        flags = ["--allow-missing"] * rated.record["flags"].endswith("--allow-missing")
        return pupil.finish(rated, verdict, ["--data", str(self._table), *flags])
