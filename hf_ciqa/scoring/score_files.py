"""Reading the files that `score` wrote, in batches and in bounded memory.

CSV, JSON Lines and Parquet are told apart by content, because earlier releases wrote CSV under the name `.parquet`.
"""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from braceexpand import braceexpand

from ..files import StrPath
from ..models.errors import InputError, check_format_version
from .jobs.formats import FORMAT_VERSION, Format, Row, format_for, same_model
from .score_readers import reader_for

_STAMP_COLUMNS = ("model", "format_version", "part")


def expand(arguments: StrPath | Iterable[StrPath]) -> list[Path]:
    """The files that names and patterns give, each once. `p-*.csv` must match, and `p-{1..4}.csv` must all exist."""
    files: dict[Path, Path] = {}
    for given in [arguments] if isinstance(arguments, str | os.PathLike) else arguments:
        argument = os.fspath(given)
        patterns = [argument]
        if not os.path.lexists(argument):
            with suppress(ValueError):
                patterns = list(braceexpand(argument, escape=False))
        for pattern in patterns:
            names = [pattern] if os.path.lexists(pattern) else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
            if not names:
                raise InputError(f"{pattern}: no such file")
            for path in map(Path, names):
                files.setdefault(path.resolve(), path)
    return list(files.values())


def is_score_file(path: StrPath) -> bool:
    """Whether a file has the columns that `score` always writes. A shard, an image or a folder has not."""
    try:
        columns = reader_for(Path(path)).columns
    except (InputError, OSError):
        return False
    is_an_empty_part = not columns and format_for(Path(path)) is Format.jsonl
    return is_an_empty_part or {"path", "score", "model", "format_version"} <= set(columns)


class ScoreFiles:
    """One or more files of scores, such as the parts of a job, read as one table.

    A file needs the columns `path` and `score`. Any other column may be missing, and then reads as null. Unless
    `one_model` is false, rows of two models raise an `InputError`.
    """

    def __init__(self, arguments: StrPath | Iterable[StrPath], *, one_model: bool = True) -> None:
        self.files = expand(arguments)
        #: Maps each model stamp to the first file that has it. Until the files are read, it covers only their first
        #: rows.
        self.stamps: dict[str, Path] = {}
        self._one_model = one_model
        self._parts: set[str] = set()
        self._readers = [reader_for(file) for file in self.files]
        for reader in self._readers:
            if first := next(reader.batches(_STAMP_COLUMNS, small=True), None):
                self._check(first, reader.path)

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Numbers are float64 or int64. Text is binary, since a file's name need not be UTF-8."""
        for reader in self._readers:
            for batch in reader.batches(list(dict.fromkeys(["path", "score", *columns, *_STAMP_COLUMNS]))):
                self._check(batch, reader.path)
                yield _tidied(batch).select(list(columns))

    def rows(self, columns: Sequence[str] = ("path", "score")) -> Iterator[Row]:
        """Each row's values in these columns, which hold numbers or text. A failed image has None as its score."""
        for batch in self.batches(columns):
            values = [[as_text(each) if isinstance(each, bytes) else each for each in c.to_pylist()] for c in batch]
            yield from (dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True))

    def notes(self) -> list[str]:
        """Return notes about unfinished jobs and missing parts. Call it after reading the files."""
        notes = [f"{each.path}: its job has not finished" for each in self._readers if each.is_unfinished]
        splits: dict[int, set[int]] = {}
        for part in self._parts:
            if found := re.fullmatch(r"(\d+)/(\d+)", part):
                splits.setdefault(int(found[2]), set()).add(int(found[1]))
        if len(splits) > 1:
            notes.append(f"the files mix jobs of {' and '.join(map(str, sorted(splits)))} parts")
        for count, numbers in sorted(splits.items()):
            if len(numbers) < count:
                first = next(number for number in range(1, count + 1) if number not in numbers)
                others = count - len(numbers) - 1
                notes.append(f"no rows of part {first}/{count}" + (f" or of {others:,} more" if others else ""))
        return notes

    def _check(self, batch: pa.RecordBatch, path: Path) -> None:
        if (version := pc.max(batch["format_version"]).as_py()) is not None:
            check_format_version(version, FORMAT_VERSION, path)
        self._parts.update(_distinct(batch["part"]))
        for stamp in _distinct(batch["model"]):
            self.stamps.setdefault(stamp, path)
        if self._one_model:
            require_one_model(self.stamps)


def require_one_model(*stamps: dict[str, Path]) -> None:
    """Refuse scores that are not on one scale. Each argument is the `stamps` of a `ScoreFiles`."""
    found = [(stamp, path) for each in stamps for stamp, path in each.items()]
    for stamp, path in found[1:]:
        first, first_path = found[0]
        if not same_model(stamp, first):
            where = path if path == first_path else f"{first_path} and {path}"
            raise InputError(f"{where}: scored by different models or settings ({first} and {stamp})")


def as_text(value: bytes) -> str:
    """Decode a batch's bytes in the way that Python decodes file names."""
    return value.decode("utf-8", "surrogateescape")


def _tidied(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Drop empty rows and turn NaN scores into nulls, since other programs write both."""
    scores = pc.if_else(pc.is_finite(batch["score"]), batch["score"], pa.scalar(None, pa.float64()))
    arrays = [scores if name == "score" else batch[name] for name in batch.schema.names]
    return pa.record_batch(arrays, batch.schema.names).filter(pc.is_valid(batch["path"]))


def _distinct(column: pa.Array) -> list[str]:
    return [as_text(each) for each in pc.unique(column).drop_null().to_pylist()]
