"""Runs the model in short steps while the user rates, with the most urgent work first."""

import os
import shlex
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..hub.saved_checkpoint import read_json
from ..models.errors import InputError
from ..scoring.plain_text import printable
from ..zoo.packed import CONFIGS
from ..zoo.weights import WEIGHTS
from .session import Session

if TYPE_CHECKING:
    from .learner import Learner

_PICTURES_TO_A_STEP = 4
_TREND_RATINGS = 10  # The page compares the agreement with that of at least so many ratings ago.
_WAKE_SECONDS = 1  # Windows does not let Ctrl+C end a wait.
_RESULTS = "results.json"


@dataclass(frozen=True)
class Taught:
    """`results` are those of `learn`, and `command` scores the folder with the new checkpoint."""

    checkpoint: Path
    results: dict[str, Any]
    command: str
    is_new: bool

    @property
    def is_better(self) -> bool:
        before, after = (next(iter(self.results[key].values()))["srcc"] or 0 for key in ("before", "final"))
        return after > before


def scoring_command(images: Path, checkpoint: Path, device: str | None) -> str:
    """With absolute paths, since it may be pasted into any terminal."""
    checkpoint = checkpoint.resolve()
    scores = checkpoint.with_name(f"{checkpoint.name.replace('model', 'scores')}.csv")
    words = ["hf-ciqa", "score", str(images), "--model", str(checkpoint), "--output", str(scores)]
    words += ["--device", device] if device else []
    words += ["--resume"] if scores.exists() else []
    return printable(subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words))


class ModelWork:
    def __init__(
        self, session: Session, learner: "Learner", device: str | None, on_taught: Callable[[Taught], None]
    ) -> None:
        self._session, self._learner, self._device, self._on_taught = session, learner, device, on_taught
        self._evaluated: dict[str, float] | None = None
        self._next_evaluation_at = 0.0
        self._srcc_by_count: dict[int, float] = {}

    def run(self) -> None:
        """Until the session is closed."""
        self._session.tell(isLoaded=True)
        while not self._session.is_closed:
            revision = self._session.revision
            if not self.step():
                self._session.wait_for_change(revision, _WAKE_SECONDS)

    def step(self) -> bool:
        """False if there was nothing to do."""
        session = self._session
        with session.lock:
            ratings, is_finishing = session.usable_ratings(), session.news["isFinishing"]
            is_stale = ratings != self._evaluated and not session.obstacle()
            coming = [*(each.name for each in session.queue if each.name not in session.unreadable), *session.pool()]
            rated, unrated = ([n for n in names if n not in session.features] for names in (ratings, coming))
        if rated:
            self._read(rated)
        elif is_finishing:
            self._finish(ratings)
        elif is_stale and (not unrated or time.monotonic() >= self._next_evaluation_at):
            self._evaluate(ratings)
        elif unrated:
            self._read(unrated)
        else:
            return False
        return True

    def _read(self, names: list[str]) -> None:
        session = self._session
        paths = {name: session.pictures.paths[name] for name in names[:_PICTURES_TO_A_STEP]}
        found = self._learner.features(list(paths.values()))
        with session.changing():
            session.features |= {name: found[path] for name, path in paths.items() if path in found}
            session.unreadable |= {name for name, path in paths.items() if path not in found}

    def _evaluate(self, ratings: dict[str, float]) -> None:
        started, self._evaluated = time.monotonic(), ratings
        try:
            agreement = self._learner.agreement()
        except (InputError, OSError) as error:
            self._session.tell(agreement={"error": printable(str(error))})
            return
        count, srcc = agreement["ratings"], agreement["after"]["srcc"]
        self._srcc_by_count = {earlier: each for earlier, each in self._srcc_by_count.items() if earlier < count}
        if srcc is not None:
            if earlier := max((n for n in self._srcc_by_count if n <= count - _TREND_RATINGS), default=0):
                agreement["earlier"] = {"ratings": earlier, "srcc": self._srcc_by_count[earlier]}
            self._srcc_by_count[count] = srcc
        self._session.tell(agreement=agreement)
        # Leave as much time for feature extraction, or the pool would stop growing when the user rates quickly.
        self._next_evaluation_at = 2 * time.monotonic() - started

    def _teach_once(self, ratings: dict[str, float]) -> Taught:
        """A checkpoint that has learned the same ratings, in this run or an earlier one, is not written again."""
        session, answers = self._session, self._session.answers
        digest = answers.digest_of(ratings, self._learner.identity)
        checkpoint = answers.checkpoint_with(digest)
        if checkpoint is not None and all((checkpoint / name).is_file() for name in (*CONFIGS, WEIGHTS, _RESULTS)):
            results, is_new = read_json(checkpoint / _RESULTS), False
        else:
            checkpoint = answers.next_checkpoint()
            results, is_new = self._learner.teach(checkpoint), True
            with session.lock:
                # The learner read the table, to which an answer may have been added meanwhile.
                answers.note_checkpoint(checkpoint, digest if session.usable_ratings() == ratings else "")
        return Taught(checkpoint, results, scoring_command(session.pictures.root, checkpoint, self._device), is_new)

    def _finish(self, ratings: dict[str, float]) -> None:
        session = self._session
        if ratings != self._evaluated:
            self._evaluate(ratings)
        try:
            taught = self._teach_once(ratings)
        except (InputError, OSError) as error:
            session.tell(isFinishing=False, outcome={"error": printable(str(error))})
            return
        self._on_taught(taught)
        outcome = {
            "checkpoint": printable(str(taught.checkpoint)),
            "ratings": taught.results["extras"]["trained_on"],
            "meaning": taught.results["extras"]["teaching"]["meaning"],
            "isBetter": taught.is_better,
            "command": taught.command,
        }
        session.tell(isFinishing=False, outcome=outcome)
