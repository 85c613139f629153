"""One run of `score`: resuming from earlier rows, filtering by score, and counting the results."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path

from ...models.errors import InputError
from ..selection.rule import ScoreRange
from ..shards.members import Source, shard_in
from ..shards.reading import ReadThrough
from .earlier_model import left_out_file, left_out_format, row_that_began
from .earlier_rows import EarlierRow, EarlierRows, identity
from .fingerprints import FIELD, Fingerprint, Fingerprints, mark_of
from .formats import SHARD_FIELDS, Format, Row
from .outputs import RowWriter, open_results
from .parts import FIELD as PART_FIELD
from .parts import Part, require_same_part
from .scorer import Scorer

# Replacing rows and writing Parquet copy the whole file, so they are done at most once a minute, and in at most a
# twentieth of the time.
_SECONDS_BETWEEN_REWRITES, _WORK_PER_REWRITE = 60, 20


@dataclass
class Tally:
    """Counts over a whole job, including its earlier runs."""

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
    """`watch` is called once for every row, including earlier and filtered ones. A resumed job calls it only at the
    end, because earlier rows may still be replaced.
    """

    def __init__(
        self,
        results: RowWriter,
        left_out: RowWriter | None,
        fingerprints: Fingerprints,
        wanted: ScoreRange,
        watch: Callable[[Row], None],
        part: Part | None,
    ) -> None:
        self._part = part
        #: Earlier rows of shards, which can be checked against the part only once all shards are listed.
        self._unchecked_members: list[str] = []
        self._results, self._left_out, self._wanted, self._watch = results, left_out, wanted, watch
        self._writers = [each for each in (results, left_out) if each is not None]
        self._fingerprints, self._earlier_rows = fingerprints, EarlierRows(fingerprints)
        #: The earlier row, if any, of each source that is being scored.
        self._in_progress: deque[EarlierRow | None] = deque()
        self._is_resumed = False
        self._rewrite_at = time.monotonic() + _SECONDS_BETWEEN_REWRITES
        self.earlier = self.written = self.replaced = self.removed = 0

    def resume(self, stamp: str) -> None:
        """Read the rows that an earlier run finished."""
        in_results = set()
        for number, row in enumerate(self._results.earlier_rows(stamp)):
            if not self._wanted.passes(row):
                raise InputError(f"{self._results.name}: was begun with another --min-score or --max-score")
            self._note_done(row, self._results, number)
            if self._left_out is not None:
                in_results.add(identity(row["path"]))
        if self._left_out is not None:
            for number, row in enumerate(self._left_out.earlier_rows(stamp)):
                # What a wider filter now lets through is scored again, and so reaches the results.
                if self._wanted.passes(row) or identity(row["path"]) in in_results:
                    self._left_out.change(number, None)
                else:
                    self._note_done(row, self._left_out, number)
        self._check_members()

    def _note_done(self, row: Row, writer: RowWriter, number: int) -> None:
        require_same_part(row.get(PART_FIELD), self._part, self._results.name)
        if self._part is not None and not row["error"]:
            if shard_in(row["path"]) and not os.path.lexists(row["path"]):
                self._unchecked_members.append(row["path"])
            elif not self._part.holds_file(row["path"]):
                raise self._of_another_part(row["path"])
        self._earlier_rows.add(row, writer, number)
        self.earlier += 1
        self._is_resumed = True

    def _check_members(self) -> None:
        if self._unchecked_members and self._part is not None and self._part.has_assigned_shards:
            for path in filterfalse(self._part.holds_member, self._unchecked_members):
                raise self._of_another_part(path)
            self._unchecked_members.clear()

    def _of_another_part(self, path: str) -> InputError:
        return InputError(
            f"{self._results.name}: holds {path}, which is not in part {self._part} of these paths; "
            "resume it with the paths that began it"
        )

    def remaining(self, sources: Iterable[Source]) -> Iterator[Source]:
        """Yield the sources that must be scored. `add` expects their rows in the same order."""
        for source in sources:
            self._check_members()
            earlier = self._earlier_rows.take(source)
            if earlier is None or not self._earlier_rows.still_holds(earlier, source):
                self._in_progress.append(earlier)
                yield source

    def add(self, row: Row) -> None:
        earlier, fingerprint, mark = self._in_progress.popleft(), row.pop(FIELD, Fingerprint()), mark_of(row)
        if self._part is not None:
            row[PART_FIELD] = str(self._part)
        writer = self._results if self._wanted.passes(row) else self._left_out
        self._fingerprints.add(mark, fingerprint)
        if earlier is None:
            if writer is not None:
                writer.write(row)
        elif earlier.mark != mark or not earlier.has_key(row.get("key")):
            self._replace(earlier, row, writer)
        # A row that is written to no file cannot be read back at the end, so it is reported now.
        if not self._is_resumed or writer is None:
            self._show(row)
        if (started := time.monotonic()) >= self._rewrite_at:
            self.apply_changes()
            self._results.publish()
            now = time.monotonic()
            self._rewrite_at = now + max(_SECONDS_BETWEEN_REWRITES, _WORK_PER_REWRITE * (now - started))

    def _replace(self, earlier: EarlierRow, row: Row, writer: RowWriter | None) -> None:
        earlier.writer.change(earlier.number, row if writer is earlier.writer else None)
        if writer is not None and writer is not earlier.writer:
            writer.write(row)
        self.earlier -= 1
        self.replaced += 1

    def _show(self, row: Row) -> None:
        self.written += self._wanted.passes(row)
        self._watch(row)

    def apply_changes(self) -> None:
        for writer in self._writers:
            writer.apply_changes()

    def finish(self, read_through: ReadThrough) -> None:
        self._check_members()
        for earlier in self._earlier_rows.left_behind(read_through):
            earlier.writer.change(earlier.number, None)
            self.earlier -= 1
            self.removed += 1
        self.apply_changes()
        for writer in self._writers if self._is_resumed else ():
            for row in writer.rows():
                self._show(row)


@contextmanager
def open_job(
    scorer: Scorer,
    output: Path | None,
    form: Format,
    *,
    resume: bool,
    wanted: ScoreRange,
    watch: Callable[[Row], None],
    has_shards: bool,
    read_through: ReadThrough,
    part: Part | None,
) -> Iterator[Job]:
    """Open a job. A filtered job keeps its rejected rows in a hidden file until it ends, so it can resume."""
    with ExitStack() as stack:
        resume = resume and output is not None and output.exists()
        if resume and output is not None and form is Format.csv and (begun := row_that_began(output, form)):
            has_shards = SHARD_FIELDS[0] in begun
        written = [each for each in (output, left_out_file(output)) if each.exists()] if resume and output else []
        last_written = max((each.stat().st_mtime for each in written), default=0.0)
        columns = ["path", *(SHARD_FIELDS if has_shards else ()), *scorer.columns[1:]]
        if part is not None:
            columns.insert(columns.index("model"), PART_FIELD)
        if form is Format.parquet and output is not None:
            from .parquet_output import open_parquet  # pyarrow is slow to import.

            results = stack.enter_context(open_parquet(output, columns, resume=resume))
        else:
            results = stack.enter_context(open_results(output, form, columns, resume=resume))
        can_resume = output is not None and (form is Format.parquet or (output.is_file() and form is not Format.table))
        aside = left_out = None
        if output is not None and can_resume and not output.is_symlink():
            aside = left_out_file(output)
            if not resume:
                aside.unlink(missing_ok=True)
            if wanted.is_set:
                left_out = stack.enter_context(open_results(aside, left_out_format(form), columns, resume=resume))
        fingerprints = stack.enter_context(closing(Fingerprints(output if can_resume else None)))
        job = Job(results, left_out, fingerprints, wanted, watch, part)
        if resume:
            fingerprints.load(last_written)
            job.resume(scorer.stamp)
        for writer in filter(None, (results, left_out)):
            writer.begin()
        fingerprints.begin()
        try:
            yield job
        except BaseException:
            with suppress(InputError):  # Report the error that ended the job, and not this one.
                job.apply_changes()
            raise
        job.finish(read_through)
    if aside is not None:
        aside.unlink(missing_ok=True)
