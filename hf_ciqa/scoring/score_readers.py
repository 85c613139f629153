"""Reads one score file as Arrow batches, with a reader for each format. `score_files` is the interface."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv
from pyarrow import json as arrow_json
from pyarrow import parquet

from ..models.errors import InputError
from ..text_encoding import detect_encoding, from_cell
from .jobs.formats import FLOAT_FIELDS, INTEGER_FIELDS, PARQUET_MAGIC, UNFINISHED, journal_file

CHUNK_BYTES, BATCH_ROWS = 2**23, 2**16
_HEAD_BYTES = 2**16
# A quoted name may span lines, but a record with more is a quote that was never closed.
_MOST_LINES_IN_A_RECORD = 8
_NO_NUMBER = ("", "NA", "N/A", "n/a", "#N/A", "NULL", "null")
_NOT_SCORES = "is not a file of scores: CSV, JSON Lines or Parquet with the columns path and score"


def reader_for(path: Path) -> "Reader":
    if not path.is_file():
        raise InputError(f"{path}: is {'a folder' if path.is_dir() else 'not a file'}; name files of scores")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    try:
        if head.startswith(PARQUET_MAGIC):
            reader: Reader = _Parquet(path)
        else:
            encoding = detect_encoding(head) or "utf-8"
            text = head.decode(encoding, "replace").lstrip("\ufeff \r\n")
            if not text:  # A part that had no images, in JSON Lines.
                return _JsonLines(path, encoding, text)
            reader = (_JsonLines if text.startswith("{") else _Csv)(path, encoding, text)
    except (pa.ArrowException, OSError, csv.Error) as error:
        raise InputError(f"{path}: {_NOT_SCORES} ({error})") from error
    if not {"path", "score"} <= set(reader.columns):
        raise InputError(f"{path}: {_NOT_SCORES}")
    return reader


def _type_of(name: str) -> pa.DataType:
    return pa.float64() if name in FLOAT_FIELDS else pa.int64() if name in INTEGER_FIELDS else pa.binary()


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


class Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.columns: list[str] = []
        #: For a text file, this is set during reading, if its last line is truncated.
        self.is_unfinished = False

    def batches(self, columns: Sequence[str], *, small: bool = False) -> Iterator[pa.RecordBatch]:
        schema, done = pa.schema([(name, _type_of(name)) for name in columns]), 0
        try:
            for table in self._tables(schema, small):
                arrays = [
                    table[each.name].cast(each.type)
                    if each.name in table.column_names
                    else pa.nulls(len(table), each.type)
                    for each in schema
                ]
                yield from filter(len, pa.table(arrays, schema=schema).combine_chunks().to_batches())
                done += len(table)
        except (pa.ArrowException, OSError, ValueError) as error:
            place = f" after row {done:,}" if done else ""
            raise InputError(f"{self.path}: damaged{place}: {' '.join(str(error).split())[:300]}") from error

    def _tables(self, schema: pa.Schema, small: bool) -> Iterator[pa.Table]:
        raise NotImplementedError


class _Parquet(Reader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        schema = parquet.read_schema(path)
        self.columns, self.is_unfinished = schema.names, UNFINISHED in (schema.metadata or {})

    def _tables(self, schema: pa.Schema, small: bool) -> Iterator[pa.Table]:
        journal = journal_file(self.path)
        if self.is_unfinished and journal.is_file() and journal.stat().st_size:
            yield from _JsonLines(journal, "utf-8", "")._tables(schema, small)
            return
        names = [name for name in self.columns if name in ("path", *schema.names)]
        with parquet.ParquetFile(self.path, buffer_size=CHUNK_BYTES, pre_buffer=False) as file:
            for batch in file.iter_batches(1 if small else BATCH_ROWS, columns=names, use_threads=False):
                yield pa.table({name: self._restored(name, batch[name]) for name in names})

    @staticmethod
    def _restored(name: str, column: pa.Array) -> pa.Array:
        if _type_of(name) != pa.binary():
            return column
        return _unescaped(column.cast(pa.string()).cast(pa.binary()))


def _unescaped(column: Any) -> Any:
    """CSV and Parquet write a byte that is not UTF-8 as `\\udce9`, which may also be a file's very name."""
    if not pc.any(pc.match_substring(column, "\\udc")).as_py():
        return column

    def restored(value: bytes | None) -> bytes | None:
        if value is None or b"\\udc" not in value or os.path.lexists(value):
            return value
        return _encoded(from_cell("'" + value.decode("utf-8", "surrogateescape")))

    return pa.array(map(restored, column.to_pylist()), pa.binary())


class _Text(Reader):
    def __init__(self, path: Path, encoding: str) -> None:
        super().__init__(path)
        self._encoding = encoding

    def _chunks(self, small: bool, end_of_records: Callable[[bytes], int]) -> Iterator[tuple[bytes, bool]]:
        """Yield `(bytes, is_tail)`: chunks of complete records, and then any bytes after the last line end."""
        rest = b""
        with pa.transcoding_input_stream(pa.OSFile(os.fspath(self.path)), self._encoding, "utf-8") as file:
            while block := file.read(_HEAD_BYTES if small else CHUNK_BYTES):
                content = rest + block
                end = end_of_records(content)
                rest = content[end:]
                if len(rest) > CHUNK_BYTES + _HEAD_BYTES:
                    raise ValueError("a row or a quote has no end")
                if end:
                    yield content[:end], False
        if rest.strip():
            yield rest, True


class _JsonLines(_Text):
    def __init__(self, path: Path, encoding: str, head: str) -> None:
        super().__init__(path, encoding)
        first, is_whole, _ = head.partition("\n")
        self.columns = re.findall(r'"(\w+)"\s*:', first)
        if first.startswith('{"path": ') and not is_whole:  # The job was killed within its first row.
            self.columns.append("score")

    def _tables(self, schema: pa.Schema, small: bool) -> Iterator[pa.Table]:
        options = arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
        for content, is_last in self._chunks(small, lambda content: content.rfind(b"\n") + 1):
            try:
                if b"\\udc" in content:  # Arrow's parser does not keep the bytes of a name that is not UTF-8.
                    raise pa.ArrowInvalid
                reading = arrow_json.ReadOptions(use_threads=False, block_size=len(content) + 1)
                yield arrow_json.read_json(pa.BufferReader(content), reading, options)
            except pa.ArrowInvalid:
                try:
                    yield self._parsed_in_python(content, schema)
                except ValueError:
                    if not is_last:
                        raise
                    self.is_unfinished = True

    @staticmethod
    def _parsed_in_python(content: bytes, schema: pa.Schema) -> pa.Table:
        rows = []
        for line in filter(bytes.strip, content.splitlines()):
            try:
                row = dict(json.loads(line))
            except (ValueError, TypeError):
                raise ValueError(f"not a JSON object: {line[:80].decode(errors='replace')}") from None
            rows.append({field.name: _plain(row.get(field.name), field) for field in schema})
        return pa.Table.from_pylist(rows, schema)


def _plain(value: Any, field: pa.Field) -> Any:
    return _encoded(str(value)) if value is not None and field.type == pa.binary() else value


class _Csv(_Text):
    def __init__(self, path: Path, encoding: str, head: str) -> None:
        super().__init__(path, encoding)
        header = re.split(r"[\r\n]", head, maxsplit=1)[0]
        # A spreadsheet may have saved the file again with its own separator.
        self._delimiter = max(",;\t", key=header.count)
        self.columns = [name.strip() for name in next(csv.reader(io.StringIO(header), delimiter=self._delimiter))]

    def _tables(self, schema: pa.Schema, small: bool) -> Iterator[pa.Table]:
        names = [name for name in dict.fromkeys(["path", *schema.names]) if name in self.columns]
        has_header = True
        for content, is_last in self._chunks(small, _end_of_csv_records):
            if has_header:
                content, has_header = re.sub(rb"\A(\xef\xbb\xbf)?\s*[^\r\n]*", b"", content), False
            if is_last and self._is_cut(content):
                self.is_unfinished = True
            elif content.strip():
                table = arrow_csv.read_csv(
                    pa.BufferReader(content),
                    arrow_csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=self.columns),
                    arrow_csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=True),
                    arrow_csv.ConvertOptions(
                        include_columns=names,
                        column_types=dict.fromkeys(names, pa.binary()),
                        null_values=[""],
                        strings_can_be_null=True,
                    ),
                )
                yield pa.table({name: self._restored(name, table[name]) for name in names})

    def _restored(self, name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
        if _type_of(name) != pa.binary():
            numbers = pc.ascii_trim_whitespace(column.cast(pa.string()))
            numbers = pc.if_else(pc.is_in(numbers, pa.array(_NO_NUMBER)), pa.scalar(None, pa.string()), numbers)
            return (numbers if self._delimiter == "," else pc.replace_substring(numbers, ",", ".")).cast(pa.float64())
        if pc.any(is_guarded := pc.starts_with(column, "'")).as_py():
            column = pc.if_else(is_guarded, pc.binary_replace_slice(column, 0, 1, ""), column)
        return _unescaped(column)

    def _is_cut(self, content: bytes) -> bool:
        """Whether the last row is truncated. An editor may save a complete last row without a line end."""
        if content.count(b'"') % 2:
            if content.count(b"\n") > _MOST_LINES_IN_A_RECORD:
                raise ValueError("a quote has no end")
            return True
        cells = next(
            csv.reader(io.StringIO(content.decode(errors="replace"), newline=""), delimiter=self._delimiter), []
        )
        return bool(cells) and (
            len(cells) < len(self.columns) or (self.columns[-1] == "format_version" and not cells[-1])
        )


def _end_of_csv_records(content: bytes) -> int:
    """After the last line end that lies outside quotes."""
    end, quotes = len(content), content.count(b'"')
    while (line_end := content.rfind(b"\n", 0, end)) >= 0:
        quotes -= content.count(b'"', line_end, end)
        if quotes % 2 == 0:
            return line_end + 1
        end = line_end
    return 0
