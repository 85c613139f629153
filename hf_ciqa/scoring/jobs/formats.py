"""Writes rows as a table, CSV or JSON Lines, and parses the last two."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import IO, Any

from ...text_encoding import from_cell, to_cell
from ..plain_text import printable

FORMAT_VERSION = 1
Row = dict[str, Any]
#: They follow `path` in the row of a shard's member.
SHARD_FIELDS = ("shard", "key")
FLOAT_FIELDS, INTEGER_FIELDS = ("score", "detail_cost", "spread"), ("width", "height", "format_version")
PARQUET_MAGIC, PARQUET_SUFFIXES = b"PAR1", (".parquet", ".pq")
#: A Parquet file has this key in its metadata until its job ends.
UNFINISHED = b"hf_ciqa.unfinished"

_TABLE_WIDTHS = {"scene": 10, "distortion": 20, "domain": 12, "detail_cost": 11}
# A spreadsheet in much of Europe splits at semicolons, and one that guesses may split at tabs.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


class Format(StrEnum):
    table = "table"
    csv = "csv"
    jsonl = "jsonl"
    parquet = "parquet"


def format_for(output: Path | None, *, resume: bool = False) -> Format:
    """Infer the format from the file name. A CSV that an earlier release wrote as `.parquet` resumes as CSV."""
    if output is None or output.suffix.lower() == ".txt":
        return Format.table
    if output.suffix.lower() in PARQUET_SUFFIXES:
        if resume and output.is_file():
            with output.open("rb") as file:
                if (start := file.read(len(PARQUET_MAGIC))) and b"path".startswith(start):
                    return Format.csv
        return Format.parquet
    return Format.jsonl if output.suffix.lower() in (".jsonl", ".ndjson", ".json") else Format.csv


def same_model(stamp: str, other: str) -> bool:
    """A stamp is `name+variant@digest`. The digest covers all that changes a score, and the name may be a folder's."""
    return stamp.rpartition("@")[2] == other.rpartition("@")[2]


def model_name(stamp: str | None) -> str:
    return (stamp or "").rpartition("@")[0].partition("+")[0]


def journal_file(output: Path) -> Path:
    """Where a running job keeps the rows of a Parquet file, which cannot be appended to, as JSON Lines."""
    output = output.resolve()
    return output.with_name(f".{output.name}.rows")


def header(form: Format, columns: Sequence[str]) -> str:
    if form is Format.table:
        return _table_line("score", {name: name for name in columns}, columns, "path")
    return ",".join(columns) + "\n" if form is Format.csv else ""


def record(form: Format, columns: Sequence[str], row: Row) -> str:
    """One row, with its line end."""
    if form is Format.jsonl:
        return json.dumps(row) + "\n"
    if form is Format.csv:
        return ",".join(_csv_cell(row.get(name), is_key=name == "key") for name in columns) + "\n"
    note = row["error"] or row["warning"]
    return _table_line(_table_cell(row["score"]), row, columns, f"{row['path']}  ({note})" if note else row["path"])


def _table_line(score: str, row: Row, columns: Sequence[str], rest: str) -> str:
    # Fixed widths and the path last, so that a line can be shown before the next is known.
    labels = [f"{_table_cell(row[name]):<{width}}" for name, width in _TABLE_WIDTHS.items() if name in columns]
    return printable("  ".join([f"{score:>5}", *labels, rest])) + "\n"


def _table_cell(value: str | float | None) -> str:
    return f"{value:.2f}" if isinstance(value, float | int) else value or "-"


def _csv_cell(value: Any, *, is_key: bool) -> str:
    if isinstance(value, list):
        value = json.dumps(value)
    if not isinstance(value, str):
        return "" if value is None else str(value)
    cell = to_cell(value)
    if is_key and value[:1].isdigit():  # Such a key cannot be a formula, and joins need it unchanged.
        cell = cell.removeprefix("'")
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def whole_records(form: Format, file: IO[bytes]) -> Iterator[bytes]:
    """Yield a file's records, except a truncated last one. In CSV, a quoted name may span lines."""
    lines: list[bytes] = []
    quotes = 0
    for line in file:
        lines.append(line)
        quotes += line.count(b'"') if form is Format.csv else 0
        if line.endswith(b"\n") and quotes % 2 == 0:
            yield b"".join(lines)
            lines.clear()


def parse(form: Format, columns: Sequence[str], content: bytes) -> Row:
    """The row in a record. Raises `ValueError` for anything that `record` did not write."""
    try:
        if form is Format.jsonl:
            row = dict(json.loads(content))
        else:
            cells = next(csv.reader([content.decode()], strict=True))
            row = {name: from_cell(cell) or None for name, cell in zip(columns, cells, strict=True)}
        for name, kind in (("score", float), ("width", int), ("height", int)):
            row[name] = None if row[name] is None else kind(row[name])
        if row.get("detail_cost") is not None:
            row["detail_cost"] = float(row["detail_cost"])
        if (tile := row.get("worst_tile")) is not None:
            left, top, right, bottom = map(int, json.loads(tile) if isinstance(tile, str) else tile)
            row["worst_tile"] = [left, top, right, bottom]
        row |= {"path": row["path"] or "", "model": str(row["model"]), "format_version": int(row["format_version"])}
        if not isinstance(row["path"], str) or (row["score"] is None) == (row["error"] is None):
            raise ValueError("a row has a path, and either a score or an error")
    except (csv.Error, KeyError, TypeError) as error:
        raise ValueError(error) from error
    return row
