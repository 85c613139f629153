"""One run of `score`: what is done already, which rows are wanted, and how it went."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...models.errors import InputError
from ..shards.members import Source, is_remote, path_of
from .earlier_model import columns_that_began, left_out_file
from .formats import SHARD_FIELDS, Format, Row
from .outputs import RowWriter, open_results
from .scorer import Scorer


@dataclass(frozen=True)
class ScoreFilter:
    """Both bounds are inclusive. With either, an image that has no score does not pass."""

    lowest: float | None = None
    highest: float | None = None

    @property
    def is_set(self) -> bool:
        return self.lowest is not None or self.highest is not None

    def passes(self, row: Row) -> bool:
        if row["score"] is None:
            return not self.is_set
        return (self.lowest is None or row["score"] >= self.lowest) and (
            self.highest is None or row["score"] <= self.highest
        )


@dataclass
class Tally:
    """Counts over a whole job, its earlier runs too."""

    fail_below: float = -math.inf
    scored: int = 0
    failed: int = 0
    too_low: int = 0
    total_score: float = 0.0

    def add(self, row: Row) -> None:
        if row["score"] is None:
            self.failed += 1
        else:
            self.scored += 1
            self.total_score += row["score"]
            self.too_low += row["score"] < self.fail_below


class Job:
    """`watch` sees every row once, earlier and filtered ones too."""

    def __init__(
        self, results: RowWriter, left_out: RowWriter | None, wanted: ScoreFilter, watch: Callable[[Row], None]
    ) -> None:
        self._results, self._left_out, self._wanted, self._watch = results, left_out, wanted, watch
        self._done: Counter[bytes] = Counter()
        self.earlier = self.written = 0

    def take_up(self, stamp: str) -> None:
        """Learn what an earlier run finished."""
        for row in self._results.earlier_rows(stamp):
            if not self._wanted.passes(row):
                raise InputError(f"{self._results.name}: was begun with another --min-score or --max-score")
            self.written += 1
            self._note_done(row)
        if self._left_out is not None:
            in_results = set(self._done)
            for row in self._left_out.earlier_rows(stamp):
                # What a wider filter now lets through is scored again, and so reaches the results.
                if not self._wanted.passes(row) and _identity(row["path"]) not in in_results:
                    self._note_done(row)

    def _note_done(self, row: Row) -> None:
        self._done[_identity(row["path"])] += 1
        self.earlier += 1
        self._watch(row)

    def remaining(self, sources: Iterable[Source]) -> Iterator[Source]:
        for source in sources:
            if self._done and self._done[identity := _identity(path_of(source))]:
                self._done[identity] -= 1
            else:
                yield source

    def add(self, row: Row) -> None:
        if self._wanted.passes(row):
            self._results.write(row)
            self.written += 1
        elif self._left_out is not None:
            self._left_out.write(row)
        self._watch(row)


def _identity(path: str) -> bytes:
    """The same for `photos/a.jpg` and `./photos/a.jpg`, and for a name before and after its trip through a CSV."""
    return (path if is_remote(path) else os.path.abspath(path)).encode("utf-8", "backslashreplace")  # noqa: PTH100


@contextmanager
def open_job(
    scorer: Scorer,
    output: Path | None,
    form: Format,
    *,
    resume: bool,
    wanted: ScoreFilter,
    watch: Callable[[Row], None],
    has_shards: bool = False,
) -> Iterator[Job]:
    """Until a filtered job ends, the rows that it leaves out wait in a hidden file, so as not to be scored again."""
    with ExitStack() as stack:
        resume = resume and output is not None and output.exists()
        if resume and output is not None and form is Format.csv and (begun := columns_that_began(output)):
            has_shards = SHARD_FIELDS[0] in begun
        columns = ["path", *(SHARD_FIELDS if has_shards else ()), *scorer.columns[1:]]
        results = stack.enter_context(open_results(output, form, columns, resume=resume))
        aside = left_out = None
        if output is not None and output.is_file() and not output.is_symlink() and form is not Format.table:
            aside = left_out_file(output)
            if not resume:
                aside.unlink(missing_ok=True)
            if wanted.is_set:
                left_out = stack.enter_context(open_results(aside, form, columns, resume=resume))
        job = Job(results, left_out, wanted, watch)
        if resume:
            job.take_up(scorer.stamp)
        for writer in filter(None, (results, left_out)):
            writer.begin()
        yield job
    if aside is not None:
        aside.unlink(missing_ok=True)
