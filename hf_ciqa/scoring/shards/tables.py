"""The images in Parquet and Arrow files, which is how `datasets` stores them."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow as pa
from pyarrow import parquet

from ...models.images import ImageError
from ...models.retries import is_transient
from ..jobs.image_sources import PassedOver
from .arrow_batches import watch_batches
from .inspected_file import InspectedFile
from .members import Member, check_size, is_remote
from .parquet_pages import watch_pages
from .table_fields import Column, Field, image_fields, is_one_value, key_column, values_in

MAX_KEY_LENGTH = 2**16
_BUFFER_BYTES = 4 * 2**20


class _Group(NamedTuple):
    rows: int
    column: Column
    #: Whether a column is known, without reading it, to have no null.
    is_full: Callable[[str], bool]


def parquet_members(file: IO[bytes], shard: str, column: str | None, passed_over: PassedOver) -> Iterator[Member]:
    inspected = InspectedFile(file)
    table = parquet.ParquetFile(inspected, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True)

    def chunks(group: int, name: str) -> list[Any]:
        paths = table.reader.column_paths
        return [table.metadata.row_group(group).column(index) for index, path in enumerate(paths) if path[0] == name]

    def cells(group: int, name: str) -> Iterator[Any]:
        for chunk in chunks(group, name):
            watch_pages(inspected, chunk, table.metadata.row_group(group).num_rows)
        # A row at a time, since a few bytes can repeat a large image in any number of rows.
        for batch in table.iter_batches(1, row_groups=[group], columns=[name], use_threads=False):
            yield from batch.column(name)
            del batch

    def is_full(group: int, name: str) -> bool:
        known = (chunk.statistics for chunk in chunks(group, name))
        return any(each is not None and each.has_null_count and not each.null_count for each in known)

    groups = (
        _Group(table.metadata.row_group(each).num_rows, partial(cells, each), partial(is_full, each))
        for each in range(table.num_row_groups)
    )
    return _members(inspected, table.schema_arrow, groups, shard, column, passed_over)


def arrow_members(file: IO[bytes], shard: str, column: str | None, passed_over: PassedOver) -> Iterator[Member]:
    inspected = InspectedFile(file)
    has_footer = inspected.peek(0, 6) == b"ARROW1"
    watch_batches(inspected, has_footer=has_footer)
    table = pa.ipc.open_file(inspected) if has_footer else pa.ipc.open_stream(inspected)

    def cells(batch: Any, name: str) -> Iterator[Any]:
        batch.column(name).validate(full=True)  # Arrow trusts a file's offsets, and damaged ones would crash it.
        return iter(batch.column(name))

    batches = map(table.get_batch, range(table.num_record_batches)) if has_footer else table
    groups = (_Group(len(batch), partial(cells, batch), lambda _: False) for batch in batches)
    return _members(None, table.schema, groups, shard, column, passed_over)


class _Cells:
    """Reads one column of a row group lazily. After an error, all its later cells raise that error."""

    def __init__(self, column: Column, name: str) -> None:
        self._open = partial(column, name)
        self._cells: Iterator[Any] | None = None
        self._row, self._cell = -1, None
        self._error: Exception | None = None

    def at(self, row: int) -> Any:
        if self._error is None:
            try:
                if row != self._row:
                    self._cells = self._cells or self._open()
                    skipped, self._row, self._cell = row - self._row - 1, row, None
                    self._cell = next(islice(self._cells, skipped, None))
                return self._cell
            except Exception as error:
                self._error = error
        raise self._error.with_traceback(None)


def _members(
    file: InspectedFile | None,
    schema: Any,
    groups: Iterator[_Group],
    shard: str,
    chosen: str | None,
    passed_over: PassedOver,
) -> Iterator[Member]:
    """Yield a table's images. The bytes that are read to find the image columns are cached for scoring."""
    key_name = key_column(schema)
    fields: list[Field] = []
    start = 0
    for group in (each for each in groups if each.rows):
        if not fields:
            with file.previewed() if file else nullcontext():
                fields = image_fields(schema, group.column, chosen, passed_over)
        cells = {name: _Cells(group.column, name) for name, *_ in fields}
        # A resumed job steps over these without reading them.
        unread = {name for name in cells if is_one_value(schema.field(name).type) and group.is_full(name)}
        keys = _Cells(group.column, key_name) if key_name else None
        for row in range(group.rows):
            for field in fields:
                name, key = field[0], ""
                place = f"{start + row}/{name}"
                try:
                    key = _key(keys.at(row)) if keys else str(start + row)
                    if name in unread:
                        yield Member.within(shard, place, key, partial(_read, cells[name], row, shard))
                        continue
                    for within, value in values_in(cells[name].at(row), field[1:]):
                        if value is None:
                            passed_over.counts["without an image"] += 1
                        else:
                            yield Member.within(shard, place + within, key, partial(_content, value, shard))
                except Exception as error:
                    if is_transient(error):
                        raise
                    yield Member.within(shard, "/".join([place, *field[1:]]), key, partial(_raise, error))
        start += group.rows


def _key(cell: Any) -> str:
    key = str(cell.as_py()) if cell.is_valid else ""
    if len(key) > MAX_KEY_LENGTH:
        raise ImageError(f"too large: its key has {len(key):,} characters, and may have {MAX_KEY_LENGTH:,}")
    return key


def _raise(error: Exception) -> bytes:
    raise error


def _read(cells: _Cells, row: int, shard: str) -> bytes | str:
    [(_, value)] = values_in(cells.at(row), ())
    return _content(value, shard)


def _content(value: Any, shard: str) -> bytes | str:
    if value is None:
        raise ImageError("the row holds no image")
    check_size(value.as_buffer().size)
    if not isinstance(content := value.as_py(), str):
        return content
    # For safety, a remote table may not refer to local files, and no table may refer to a URL.
    if is_remote(shard) or "://" in content:
        raise ImageError(f"the row holds no image, only a link that is not followed: {content[:MAX_KEY_LENGTH]}")
    beside = Path(shard).parent / content
    return str(beside) if beside.exists() else content
