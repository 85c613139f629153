"""Rows become `datasets` objects, with the columns that every dataset shares."""

from collections import Counter
from typing import Any

import pyarrow as pa
from datasets import Dataset, DatasetDict, DatasetInfo, Features, Image, List, Value

from ..models.errors import InputError
from .records import describe_origin, digest
from .rows import PARTS, UNSPLIT, Listing, Row, Scale

FEATURES = Features(
    {
        "image": Image(),
        "name": Value("string"),
        "score": Value("float64"),
        "raw_score": Value("float64"),
        "std": Value("float64"),
        "reference": Value("string"),
        "distortion": Value("string"),
        "scenes": List(Value("string")),
    }
)


def label_columns(rows: list[Row], scale: Scale) -> dict[str, list[Any]]:
    """Every column but `image`."""
    return {
        "name": [row.name for row in rows],
        "score": [scale.score(row.raw_score) for row in rows],
        "raw_score": [row.raw_score for row in rows],
        "std": [scale.spread(row.raw_std) for row in rows],
        "reference": [row.reference for row in rows],
        "distortion": [row.distortion for row in rows],
        "scenes": [list(row.scenes) for row in rows],
    }


def describe_split(listing: Listing, origin: dict[str, Any]) -> dict[str, Any]:
    """Add to `origin` what follows from the full list, whichever images are missing."""
    counts = Counter(row.part or UNSPLIT for row in listing.rows)
    return origin | {
        "split_digest": digest(f"{row.part}:{row.name.rpartition('/')[2].lower()}" for row in listing.rows),
        "listed": {part: counts[part] for part in (*PARTS, UNSPLIT) if counts[part]},
        "notes": listing.notes,
    }


def check_missing(rows: list[Row], where: object, allow_missing: bool) -> None:
    missing = [row.name for row in rows if row.path is None]
    if missing and (not allow_missing or len(missing) == len(rows)):
        examples = ", ".join(map(repr, missing[:3])) + (", ..." if len(missing) > 3 else "")
        advice = "check --root" if len(missing) == len(rows) else "--allow-missing goes on without them"
        raise InputError(f"{where}: {len(missing):,} of {len(rows):,} images are missing ({examples}); {advice}")


def build(listing: Listing, origin: dict[str, Any]) -> DatasetDict:
    """A dataset for each part, of the rows whose image was found."""
    origin = describe_split(listing, origin)
    parts = DatasetDict()
    for part in origin["listed"]:
        rows = [row for row in listing.rows if (row.part or UNSPLIT) == part and row.path is not None]
        columns = {"image": [{"bytes": None, "path": row.path} for row in rows], **label_columns(rows, listing.scale)}
        info = DatasetInfo(description=describe_origin(origin), features=FEATURES)
        parts[part] = Dataset(pa.table(columns, schema=FEATURES.arrow_schema), info=info)
    return parts
