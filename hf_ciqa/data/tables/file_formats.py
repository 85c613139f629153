"""Step 1: a table file of any format as numbered rows of cells. Nothing here knows what the columns mean."""

import csv
import io
import json
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ...text_encoding import decode_line, detect_encoding

NumberedRow = tuple[int, Sequence[Any]]
SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".jsonl", ".ndjson", ".json", ".parquet")
COMMENT_MARKS = ("#", "// ", "```")
DELIMITERS = ",;\t| "
_NOT_SPACE = re.compile(r"\S")


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a worksheet, or its text under one delimiter. Rows are numbered as people see them."""

    rows: Callable[[], Iterator[NumberedRow]]
    title: str | None = None
    delimiter: str | None = None
    #: The first row that was not UTF-8 and was taken for Windows-1252.
    guessed_row: int | None = None
    #: By row and column, the value of each cell that is merged with the one above it. In `rows` these are empty.
    merged: dict[int, dict[int, Any]] = field(default_factory=dict)
    #: Whether it is the table that `hf-ciqa score` prints.
    is_printed_scores: bool = False


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Convert any parser error into a one-line `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{path}: cannot be read as {kind} ({cause})") from error


def read_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """The content decides the format, since a file's extension is often wrong."""
    with reading(path, "a table"):
        data = path.read_bytes()
        if data.startswith(b"PK\x03\x04"):
            return _xlsx(data)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            return _xls(data)
        if data.startswith(b"PAR1"):
            import pyarrow.parquet as pq

            return [sheet_of_columns(pq.read_table(path).to_pydict())]
        text, guessed = _decode(path, data, encoding)
        if not text.strip():
            raise InputError(f"{path}: is empty")
        if path.suffix.lower() in (".jsonl", ".ndjson", ".json") or re.match(r'\s*\{\s*"', text):
            return [_json(path, text)]
    if printed := _printed_scores(text):
        return [printed]
    declared = re.match(r'\s*"?sep=(.)', text, re.IGNORECASE)
    delimiters = declared[1] if declared else DELIMITERS
    return [Sheet(partial(_delimited, path, text, mark), None, mark, guessed) for mark in delimiters]


def sheet_of_columns(columns: dict[str, list[Any]]) -> Sheet:
    return Sheet(lambda: enumerate([list(columns), *zip(*columns.values(), strict=True)]))


def _decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, int | None]:
    """The text, and the first row for which Windows-1252 had to be assumed."""
    known = detect_encoding(data, encoding)
    guessed_row = None
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{path}: --encoding {known} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        guessed_row = len((data[: error.start] + b"?").splitlines())
        if known:
            raise InputError(f"{path}, row {guessed_row}: is not {known} text; name its --encoding") from None
        # Line by line, since a row that another program added must not garble the UTF-8 around it.
        text = "".join(_decode_line(path, *line) for line in enumerate(data.splitlines(keepends=True), 1))
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise _not_text(path, len((text.partition("\x00")[0] + "?").splitlines()))
    return text, guessed_row


def _decode_line(path: Path, row: int, line: bytes) -> str:
    with suppress(UnicodeDecodeError):
        return decode_line(line)
    if b"\x00" in line:
        raise _not_text(path, row)
    raise InputError(f"{path}, row {row}: is not UTF-8 or Windows-1252 text; name its --encoding")


def _not_text(path: Path, row: int) -> InputError:
    return InputError(f"{path}, row {row}: has a zero byte, so it is not a valid CSV, TSV, Excel, JSON or Parquet file")


def _delimited(path: Path, text: str, delimiter: str) -> Iterator[NumberedRow]:
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                # A stray quote swallows the rows after it, which only a strict reading notices.
                record = re.sub(r'" +', '"', "".join(lines[start : reader.line_num]))
                list(csv.reader(io.StringIO(record, newline=""), reader.dialect, strict=True))
            yield start + 1, cells
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, row {start + 1}: a quote is not closed, or a cell is too long ({error})") from error


def _printed_scores(text: str) -> Sheet | None:
    """Parse the table that `score` prints: fixed-width columns, then the path and an optional remark in brackets."""
    heading = re.match(r"score((?:  +\w+)*?  +)path *(?=[\r\n])", text)
    if not heading:
        return None
    starts = [word.start() for word in re.finditer(r"\w+", heading[0])][1:]
    labels = "".join(rf".{{{after - start - 2},}}?  " for start, after in pairwise(starts))
    pattern = re.compile(rf" *(-|-?\d+\.\d\d)  {labels}(?:(.*)  \(.*\)|(.*))")
    rows: list[NumberedRow] = [(1, ["path", "score"])]
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if found := pattern.fullmatch(line.rstrip(" ")):
            rows.append((number, [found[2] or found[3], found[1]]))
        elif line.strip() and line != heading[0]:
            return None
    return Sheet(partial(iter, rows), is_printed_scores=True)


def _json(path: Path, text: str) -> Sheet:
    def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            raise ValueError("a key appears twice")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=unique_keys)
    # A comment becomes a blank line, so that rows keep their numbers.
    lines = [line.lstrip("\ufeff").strip() for line in io.StringIO(text, newline=None)]
    lines = ["" if line.startswith(COMMENT_MARKS) else line for line in lines]
    first, text = next(filter(None, lines), ""), "\n".join(lines)
    if first.startswith("["):
        records = dict(enumerate(decoder.decode(text), 1))
    elif first == "{":
        # Indented objects, one after another or alone.
        records, end = {}, 0
        while following := _NOT_SPACE.search(text, end):
            records[len(records) + 1], end = decoder.raw_decode(text, following.start())
    else:
        records = {}
        for number, line in enumerate(lines, 1):
            if line:
                with reading(f"{path}, row {number}", "JSON"):
                    records[number] = decoder.decode(line)
    for number, record in records.items():
        if not isinstance(record, dict):
            raise InputError(f'{path}, row {number}: expected an object such as {{"image": "a.jpg", "score": 3.5}}')
    keys = list(dict.fromkeys(key for record in records.values() for key in record))
    rows = [(0, keys), *((number, [record.get(key) for key in keys]) for number, record in records.items())]
    return Sheet(partial(iter, rows))


def _xlsx(data: bytes) -> list[Sheet]:
    import openpyxl
    from openpyxl.utils import range_boundaries

    sheets = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which hold no ratings
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state too small a size, which would cut rows off
            # openpyxl lists merged cells only if it loads a whole workbook, with an object for every cell they cover.
            with sheet._get_source() as source:
                ranges = re.findall(rb"mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)", source.read())
            bounds = (range_boundaries(each.decode()) for each in ranges)
            spans = [(top - 1, bottom, left - 1) for left, top, _, bottom in bounds]
            sheets.append(_worksheet(sheet.title, list(sheet.values), spans))
    return sheets


def _worksheet(title: str, rows: Sequence[Sequence[Any]], spans: Iterable[tuple[int, int, int]]) -> Sheet:
    """A span is a merged cell's first row, the row after its last, and its first column, each counted from 0."""
    merged: dict[int, dict[int, Any]] = {}
    for first, end, column in spans:
        for index in range(first + 1, min(end, len(rows))):
            if column < len(rows[first]):
                merged.setdefault(index + 1, {})[column] = rows[first][column]
    return Sheet(partial(iter, list(enumerate(rows, 1))), title, merged=merged)


def _xls(data: bytes) -> list[Sheet]:
    import xlrd

    def value(cell: Any) -> Any:
        # xlrd gives errors, truth values and dates as numbers, which would pass for scores.
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)
    return [
        _worksheet(sheet.name, [[value(cell) for cell in row] for row in sheet], (m[:3] for m in sheet.merged_cells))
        for sheet in book.sheets()
    ]
