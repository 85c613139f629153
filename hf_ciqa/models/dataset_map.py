"""The pipeline as the function of `datasets.Dataset.map`, which needs the same columns and types from every call."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

from PIL import Image

from .image_collections import each_image
from .rows import Row

_TEXT_FIELDS = ("warning", "error")


def _is_a(record: Any, kind: str) -> bool:
    """Check the type without importing datasets. If it is not imported yet, `record` cannot be one of its types."""
    return isinstance(record, getattr(sys.modules.get("datasets.formatting.formatting"), kind, ()))


def is_from_dataset_map(record: Any) -> bool:
    return _is_a(record, "LazyDict")


def new_columns(record: Any, score: Callable[[Iterable[Any]], Iterable[Row]]) -> dict[str, Any]:
    """A row for one example, or a column of each field for a batch of them."""
    import pyarrow as pa

    rows = list(score(each_image([record])))
    scored = next((row for row in rows if not row["error"]), None)
    [model_row] = [scored] if scored else score([Image.new("RGB", (1, 1))])
    # Arrow would give a column that begins with nothing but None the type null, and refuse its later values.
    types = {name: pa.string() if name in _TEXT_FIELDS else pa.scalar(value).type for name, value in model_row.items()}
    columns = {name: [pa.scalar(row.get(name), kind) for row in rows] for name, kind in types.items()}
    return columns if _is_a(record, "LazyBatch") else {name: values[0] for name, values in columns.items()}
