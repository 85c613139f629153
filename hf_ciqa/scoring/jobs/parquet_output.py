"""Parquet output. Parquet cannot be appended to, so rows go to a journal from which the file is rewritten.

The output is valid Parquet at all times. The journal is used only if the output is marked as unfinished, so it never
overrides a file that was edited or replaced after the job was killed.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

from ...files import replacing
from ...models.errors import InputError
from ...text_encoding import from_cell
from .formats import FLOAT_FIELDS, INTEGER_FIELDS, UNFINISHED, Format, Row, journal_file, whole_records
from .outputs import RowWriter

_ROWS_IN_A_GROUP = 2**13
_TYPES = {
    **dict.fromkeys(FLOAT_FIELDS, pa.float64()),
    **dict.fromkeys(INTEGER_FIELDS, pa.int64()),
    "worst_tile": pa.list_(pa.int64()),
}


class ParquetRowWriter(RowWriter):
    def __init__(self, output: Path, columns: Sequence[str]) -> None:
        self._output = output.resolve()
        super().__init__(journal_file(output), Format.jsonl, columns, os.fspath(output))
        #: The types of the fields that have had a value. Rows may have more fields than `columns`.
        self._types: dict[str, pa.DataType] = {}
        self._has_begun = self._journal_is_a_copy = False

    def begin(self) -> None:
        self.publish()
        self._has_begun = True

    def write(self, row: Row) -> None:
        self._note_types(row)
        super().write(row)

    def change(self, number: int, row: Row | None) -> None:
        self._note_types(row or {})
        super().change(number, row)

    def _note_types(self, row: Row) -> None:
        for name, value in row.items():
            if name not in self._types and value not in (None, [], {}):
                self._types[name] = pa.string() if isinstance(value, str) else pa.array([value]).type

    def earlier_rows(self, stamp: str) -> Iterator[Row]:
        if self._output.stat().st_size:
            self._fill_journal()
        for row in super().earlier_rows(stamp):
            self._note_types(row)
            yield row

    def _fill_journal(self) -> None:
        try:
            with parquet.ParquetFile(self._output) as file:
                schema = file.schema_arrow
                if not {"path", "score", "model", "format_version"} <= set(schema.names):
                    raise ValueError("not the columns of scores")
                self._types = {each.name: each.type for each in schema if not pa.types.is_null(each.type)}
                if UNFINISHED not in (schema.metadata or {}) or not self._path.stat().st_size:
                    self._journal_is_a_copy = True
                    rows = (row for batch in file.iter_batches(_ROWS_IN_A_GROUP) for row in batch.to_pylist())
                    self._rewrite(json.dumps({"path": ""} | _unescaped(row)).encode() + b"\n" for row in rows)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, TypeError) as error:
            raise InputError(f"{self.name}: was begun by another program, or is not parquet") from error

    def publish(self, *, finished: bool = False) -> None:
        types = dict.fromkeys(self._columns, pa.string()) | self._types
        fields = [(name, _TYPES.get(name, kind)) for name, kind in types.items()]
        schema = pa.schema(fields, metadata=None if finished else {UNFINISHED: b""})
        try:
            with replacing(self._output) as draft, self._path.open("rb") as journal, draft.open("wb") as file:
                with suppress(FileNotFoundError):
                    shutil.copymode(self._output, draft)
                rows = (_escaped(json.loads(each)) for each in whole_records(Format.jsonl, journal))
                with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
                    while group := list(islice(rows, _ROWS_IN_A_GROUP)):
                        writer.write_table(pa.Table.from_pylist(group, schema))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise self._failure(error) from error

    def end(self, *, finished: bool) -> None:
        """The journal is removed only if the output holds all its rows."""
        if self._has_begun:
            self.publish(finished=finished)
        elif not self._journal_is_a_copy and self._path.stat().st_size:
            return
        if os.name == "nt":  # Elsewhere the lock is held until the file is gone.
            self.close()
        self._path.unlink(missing_ok=True)


def _escaped(row: Row) -> Row:
    """Parquet's text is UTF-8, so other bytes in a name are written as in CSV."""
    return {name: _as_utf8(value) if isinstance(value, str) else value for name, value in row.items()}


def _as_utf8(text: str) -> str:
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def _unescaped(row: Row) -> Row:
    return {name: from_cell(f"'{value}") if isinstance(value, str) else value for name, value in row.items()}


@contextmanager
def open_parquet(output: Path, columns: Sequence[str], *, resume: bool) -> Iterator[RowWriter]:
    with closing(ParquetRowWriter(output, columns)) as writer:
        if not resume:
            writer.empty()
        try:
            yield writer
        except BaseException:
            with suppress(InputError):  # Report the error that ended the job. The journal keeps the rows.
                writer.end(finished=False)
            raise
        writer.end(finished=True)
