"""Which fields of a table hold images, however deep in structures and lists they lie."""

import io
import json
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import pyarrow as pa

from ...models.image_formats import holds_image
from ..jobs.image_sources import PassedOver
from .members import NoImageColumn

KEY_COLUMNS = ("__key__", "key", "id")
_IMAGE_NAMES = ("image", "images", "img", "jpg", "jpeg", "png", "webp")
_VALUES_LOOKED_AT = 16
_HEAD_BYTES = 2**16

#: A column's name, and below it the names in its structures. Lists on the way have none.
Field = tuple[str, ...]
#: Given a column's name, its cells in one row group or record batch, as pyarrow's scalars.
Column = Callable[[str], Iterator[Any]]


def key_column(schema: Any) -> str | None:
    kinds = {name: schema.field(name).type for name in KEY_COLUMNS if name in schema.names}
    return next((name for name, kind in kinds.items() if _is_text(kind) or pa.types.is_integer(kind)), None)


def image_fields(schema: Any, column: Column, chosen: str | None, passed_over: PassedOver) -> list[Field]:
    """`chosen` is a column, or a field in one as `column.field`."""
    kinds = {field: kind for each in schema for field, kind in _fields((each.name,), each.type)}
    with_bytes = [field for field, kind in kinds.items() if _has_bytes(kind)]

    def holds_images(field: Field) -> bool:
        is_named_so = field[-1].lower() in _IMAGE_NAMES
        return is_named_so or _is_declared_an_image(schema, field) or _begins_with_images(column, field)

    if chosen is None:
        found = list(filter(holds_images, with_bytes))
        if found and len(found) < len(with_bytes):
            passed_over.counts["of the binary columns"] += len(with_bytes) - len(found)
    else:
        usable = {".".join(field): field for field, kind in kinds.items() if is_one_value(kind)}
        found = (
            [field for name, field in usable.items() if name == chosen]
            or [field for name, field in usable.items() if name.lower() == chosen.lower()]
            or [field for field in with_bytes if ".".join(field).startswith(f"{chosen}.") and holds_images(field)]
            or [field for field in with_bytes if field[-1] == chosen]
        )
    if found:
        return found
    wanted = "images" if chosen is None else f"images called {chosen}"
    raise NoImageColumn(f"has no column of {wanted} among {', '.join(schema.names)}; name one with --image-column")


def values_in(cell: Any, below: Field, place: str = "") -> Iterator[tuple[str, Any]]:
    """Each value with its place in the cell, such as `/views/0`: a scalar of bytes or of text, or None for a null."""
    if not cell.is_valid:
        if not _is_list(cell.type):
            yield place, None
    elif _is_list(cell.type):
        for index, item in enumerate(cell.values):
            yield from values_in(item, below, f"{place}/{index}")
    elif below:
        yield from values_in(cell[below[0]], below[1:], f"{place}/{below[0]}")
    elif pa.types.is_struct(cell.type):
        has_path = not cell["bytes"].is_valid and cell.type.get_field_index("path") >= 0
        yield from values_in(cell["path" if has_path else "bytes"], (), place)
    elif pa.types.is_dictionary(cell.type) or isinstance(cell, pa.ExtensionScalar):
        yield from values_in(cell.value, (), place)
    else:
        yield place, cell


def is_one_value(kind: Any) -> bool:
    """Whether a column holds one image in each row, and nothing around it."""
    return _has_bytes(kind) or _is_text(kind)


def _fields(field: Field, kind: Any) -> Iterator[tuple[Field, Any]]:
    if _is_list(kind):
        yield from _fields(
            field, pa.struct([kind.key_field, kind.item_field]) if pa.types.is_map(kind) else kind.value_type
        )
    elif pa.types.is_struct(kind) and not _has_bytes(kind):
        for each in kind:
            yield from _fields((*field, each.name), each.type)
    else:
        yield field, kind


def _is_declared_an_image(schema: Any, field: Field) -> bool:
    feature = json.loads((schema.metadata or {}).get(b"huggingface", "{}")).get("info", {}).get("features", {})
    for name in field:
        feature = feature.get(name) if isinstance(feature, dict) else None
        while isinstance(feature, list) or (isinstance(feature, dict) and "_type" in feature and "feature" in feature):
            feature = feature[0] if isinstance(feature, list) else feature["feature"]
    return isinstance(feature, dict) and feature.get("_type") == "Image"


def _begins_with_images(column: Column, field: Field) -> bool:
    values = (value for cell in column(field[0]) for _, value in values_in(cell, field[1:]) if value is not None)
    return any(
        not _is_text(value.type) and holds_image(io.BytesIO(memoryview(value.as_buffer())[:_HEAD_BYTES]))
        for value in islice(values, _VALUES_LOOKED_AT)
    )


def _is_list(kind: Any) -> bool:
    checks = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list, pa.types.is_map)
    return any(check(kind) for check in checks)


def _has_bytes(kind: Any) -> bool:
    if pa.types.is_struct(kind):
        return any(field.name == "bytes" and _has_bytes(field.type) for field in kind)
    return "binary" in str(kind) and not pa.types.is_nested(kind)


def _is_text(kind: Any) -> bool:
    return "string" in str(kind) and not pa.types.is_nested(kind)
