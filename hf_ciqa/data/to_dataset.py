"""Rows become `datasets` objects, with the columns that every dataset shares."""

from collections import Counter
from pathlib import Path
from typing import Any

import pyarrow as pa
from datasets import Dataset, DatasetDict, DatasetInfo, Features, Image, List, Value, concatenate_datasets

from .provenance import describe_origin, digest
from .rated_rows import PARTS, UNSPLIT, Listing, Row, Scale, Source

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
        "std": [scale.std(row.raw_std) for row in rows],
        "reference": [row.reference for row in rows],
        "distortion": [row.distortion for row in rows],
        "scenes": [list(row.scenes) for row in rows],
    }


def _describe_split(listing: Listing, origin: dict[str, Any]) -> dict[str, Any]:
    """Add the split's digest and sizes, counting missing images too, unless `origin` already has them."""
    counts = Counter(row.part or UNSPLIT for row in listing.rows)
    return {
        "split_digest": digest(f"{row.part}:{row.name.rpartition('/')[2].lower()}" for row in listing.rows),
        "listed": {part: counts[part] for part in (*PARTS, UNSPLIT) if counts[part]},
        "notes": listing.notes,
    } | origin


def _inherited(source: Source) -> dict[str, Any]:
    """Return the provenance to keep for data that was loaded before and is not split again."""
    kept: dict[str, Any] = {key: source.origin[key] for key in ("protocol", "split_digest") if key in source.origin}
    # One part by itself is no longer the split that its flags give.
    if source.origin and (source.listing.rows[0].part or len(source.origin["listed"]) == 1):
        kept |= {key: source.origin[key] for key in ("flags", "listed")}
    return kept


def to_dataset(source: Source, protocol: str | None, split_flags: list[str]) -> DatasetDict:
    """A dataset for each part, of the rows whose image was found. Each records how to load it again."""
    listing = source.listing
    missing_flag = [] if all(row.found for row in listing.rows) else ["--allow-missing"]
    flags = " ".join([*source.flags, *split_flags, *missing_flag])
    given = {"dataset": source.name, "flags": flags, "protocol": protocol}
    origin = _describe_split(listing, given if protocol else given | _inherited(source))
    joined = None if listing.stored is None else _beside_stored(listing, listing.stored)
    parts = DatasetDict()
    for part in origin["listed"]:
        chosen = [n for n, row in enumerate(listing.rows) if (row.part or UNSPLIT) == part and row.found]
        if joined is None:
            rows = [listing.rows[n] for n in chosen]
            images = [_image(str(row.path)) for row in rows]
            parts[part] = _dataset({"image": images, **label_columns(rows, listing.scale)})
        else:
            parts[part] = joined.select(chosen, keep_in_memory=True)
        parts[part].info.description = describe_origin(origin)
    return parts


def _image(path: str) -> dict[str, Any]:
    """Arrow stores only UTF-8 text, so a file with any other path is stored as bytes."""
    try:
        path.encode()
    except UnicodeEncodeError:
        return {"bytes": Path(path).read_bytes(), "path": None}
    return {"bytes": None, "path": path}


def _dataset(columns: dict[str, list[Any]]) -> Dataset:
    features = Features({name: FEATURES[name] for name in columns})
    return Dataset(pa.table(columns, schema=features.arrow_schema), info=DatasetInfo(features=features))


def _beside_stored(listing: Listing, stored: Dataset) -> Dataset:
    """Add the labels to the stored columns without copying them, since a Hub dataset may not fit in memory."""
    if len(listing.rows) < len(stored):
        stored = stored.select([row.position for row in listing.rows])
    labels = label_columns(listing.rows, listing.scale)
    added = _dataset({name: values for name, values in labels.items() if name not in stored.column_names})
    return concatenate_datasets([stored, added], axis=1).select_columns(list(FEATURES))
