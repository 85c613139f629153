"""The images in Parquet and Arrow files, which is how `datasets` stores them."""

import io
import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
from pyarrow import parquet

from ...models.image_formats import holds_image
from ...models.images import ImageError
from .members import Member, NoImageColumn, is_remote

KEY_COLUMNS = ("__key__", "key", "id")
_IMAGE_COLUMNS = ("image", "images", "img", "jpg", "jpeg", "png", "webp")
_ROWS_AT_ONCE = 16
_BUFFER_BYTES = 2**20

#: Given a column's name, its values in one row group or record batch.
_Column = Callable[[str], Iterator[Any]]


def parquet_members(file: IO[bytes], shard: str, column: str | None) -> Iterator[Member]:
    table = parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True)

    def values(group: int, name: str) -> Iterator[Any]:
        for batch in table.iter_batches(_ROWS_AT_ONCE, row_groups=[group], columns=[name], use_threads=False):
            yield from batch.column(name).to_pylist()

    groups = [(table.metadata.row_group(each).num_rows, partial(values, each)) for each in range(table.num_row_groups)]
    return _members(table.schema_arrow, iter(groups), shard, column)


def arrow_members(file: IO[bytes], shard: str, column: str | None) -> Iterator[Member]:
    has_footer = file.read(6) == b"ARROW1"
    file.seek(0)
    table = pa.ipc.open_file(file) if has_footer else pa.ipc.open_stream(file)

    def values(batch: Any, name: str) -> Iterator[Any]:
        batch.column(name).validate(full=True)  # Arrow trusts a file's offsets, and damaged ones would crash it.
        return (cell.as_py() for cell in batch.column(name))

    batches = map(table.get_batch, range(table.num_record_batches)) if has_footer else table
    return _members(table.schema, ((len(batch), partial(values, batch)) for batch in batches), shard, column)


class _Cells:
    """One column of a group, read no sooner and no further than it is asked for. Damage spoils the rest of it."""

    def __init__(self, column: _Column, name: str) -> None:
        self._open = partial(column, name)
        self._values: Iterator[Any] | None = None
        self._next = 0
        self._error: Exception | None = None

    def at(self, row: int) -> Any:
        if self._error is None:
            try:
                self._values = self._values or self._open()
                skipped, self._next = row - self._next, row + 1
                return next(islice(self._values, skipped, None))
            except Exception as error:
                self._error = error
        raise self._error.with_traceback(None)


def _members(schema: Any, groups: Iterator[tuple[int, _Column]], shard: str, chosen: str | None) -> Iterator[Member]:
    key_column = next((name for name in KEY_COLUMNS if name in schema.names and _is_key(schema.field(name).type)), None)
    names: list[str] = []
    start = 0
    for count, column in groups:
        if not count:
            continue
        names = names or _image_columns(schema, column, chosen)
        cells = {name: _Cells(column, name) for name in names}
        lists = {name for name in names if _is_list(schema.field(name).type)}
        keys = _Cells(column, key_column) if key_column else None
        for row in range(count):
            number = start + row
            try:
                key = keys.at(row) if keys else number
                listed = {name: cells[name].at(row) or () for name in lists}
            except Exception as error:
                for name in names:
                    yield Member.within(shard, f"{number}/{name}", "", partial(_raise, error))
                continue
            key = "" if key is None else str(key)
            for name in names:
                if name in lists:
                    for place, value in enumerate(listed[name]):
                        yield Member.within(shard, f"{number}/{name}/{place}", key, partial(_content, value, shard))
                else:
                    yield Member.within(shard, f"{number}/{name}", key, partial(_read, cells[name], row, shard))
        start += count


def _raise(error: Exception) -> bytes:
    raise error


def _read(cells: _Cells, row: int, shard: str) -> bytes | str:
    return _content(cells.at(row), shard)


def _content(value: Any, shard: str) -> bytes | str:
    if isinstance(value, dict):
        value = value.get("path") if value.get("bytes") is None else value["bytes"]
    if value is None:
        raise ImageError("the row holds no image")
    if not isinstance(value, str):
        return value
    # Someone else's table must not name this machine's files, and no table makes it fetch anything.
    if is_remote(shard) or "://" in value:
        raise ImageError(f"the row holds no image, only a link that is not followed: {value}")
    beside = Path(shard).parent / value
    return str(beside) if beside.exists() else value


def _image_columns(schema: Any, column: _Column, chosen: str | None) -> list[str]:
    def holds_images(name: str) -> bool:
        kind = _item_type(schema.field(name).type)
        if name == chosen:
            return _has_bytes(kind) or _is_text(kind)
        if chosen is not None or not _has_bytes(kind):
            return False
        return (
            name.lower() in _IMAGE_COLUMNS or _is_declared_an_image(schema, name) or _begins_with_images(column(name))
        )

    if names := list(filter(holds_images, schema.names)):
        return names
    wanted = "images" if chosen is None else f"images called {chosen}"
    raise NoImageColumn(f"has no column of {wanted} among {', '.join(schema.names)}; name one with --image-column")


def _is_declared_an_image(schema: Any, name: str) -> bool:
    features = json.loads((schema.metadata or {}).get(b"huggingface", "{}")).get("info", {}).get("features", {})
    return '"_type": "Image"' in json.dumps(features.get(name))


def _begins_with_images(values: Iterator[Any]) -> bool:
    for value in islice(values, _ROWS_AT_ONCE):
        for item in value if isinstance(value, list) else [value]:
            content = item["bytes"] if isinstance(item, dict) else item
            if content and holds_image(io.BytesIO(content)):
                return True
    return False


def _is_list(kind: Any) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def _item_type(kind: Any) -> Any:
    return kind.value_type if _is_list(kind) else kind


def _has_bytes(kind: Any) -> bool:
    if pa.types.is_struct(kind):
        return any(field.name == "bytes" and _has_bytes(field.type) for field in kind)
    return "binary" in str(kind) and not pa.types.is_nested(kind)


def _is_text(kind: Any) -> bool:
    return "string" in str(kind) and not pa.types.is_nested(kind)


def _is_key(kind: Any) -> bool:
    return _is_text(kind) or pa.types.is_integer(kind)
