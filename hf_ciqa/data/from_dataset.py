"""Rated images that already are `datasets` objects: exports, Hub datasets, and whatever a program passes."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from datasets import ClassLabel, Dataset, Image, Value, concatenate_datasets

from ..models.errors import InputError
from .rated_rows import PART_SPELLINGS, UNSPLIT, Listing, Row, Scale
from .tables.columns import assign_columns
from .tables.file_formats import sheet_of_columns
from .tables.header import find_header
from .tables.headings import HEADINGS, candidates
from .tables.images import Places, find_images
from .tables.options import TableOptions
from .tables.ratings import read_ratings
from .tables.summary import summarise
from .to_dataset import FEATURES


def name_parts(data: Dataset | Mapping[str, Dataset], where: str) -> dict[str, Dataset]:
    """Map each split's name to its dataset. A lone "train" is what `datasets` calls data that has no splits."""
    given = {UNSPLIT: data} if isinstance(data, Dataset) else {str(name): part for name, part in data.items()}
    if not all(isinstance(part, Dataset) for part in given.values()) or not sum(map(len, given.values())):
        raise InputError(f"{where}: expected a Dataset or DatasetDict with rows; a streamed one cannot be split")
    parts = {PART_SPELLINGS.get(name.lower(), UNSPLIT): part.with_format(None) for name, part in given.items()}
    if len(given) > 1 and (UNSPLIT in parts or len(parts) < len(given)):
        raise InputError(f"{where}: its splits are {', '.join(given)}, and only train, validation and test are known")
    return {UNSPLIT: parts["train"]} if list(parts) == ["train"] else parts


def has_our_columns(parts: dict[str, Dataset]) -> bool:
    return all(part.features.get(name) == kind for part in parts.values() for name, kind in FEATURES.items())


def list_ours(parts: dict[str, Dataset]) -> Listing:
    """List datasets that `load_dataset` made, whose scores are on 1 to 5 already."""
    rows: list[Row] = []
    for part, dataset in parts.items():
        columns = dataset.select_columns(["name", "raw_score", "reference", "distortion", "scenes"])[:]
        for name, raw_score, reference, distortion, scenes in zip(*columns.values(), strict=True):
            row = Row(name, raw_score, None, reference, distortion, tuple(scenes or ()), position=len(rows))
            row.part = None if part == UNSPLIT else part
            rows.append(row)
    stored = concatenate_datasets([dataset.select_columns(["image", "score", "std"]) for dataset in parts.values()])
    return Listing(rows, Scale(1, 5), stored=stored)


def list_foreign(parts: dict[str, Dataset], where: str, places: Places, options: TableOptions) -> Listing:
    """List any other datasets as a table is listed."""
    if len({frozenset(dataset.column_names) for dataset in parts.values()}) > 1:
        raise InputError(f"{where}: its splits do not have the same columns")
    dataset = concatenate_datasets(list(parts.values()))
    pictures = [name for name, kind in dataset.features.items() if isinstance(kind, Image)]
    if len(pictures) == 1 and options.image_column is None:
        options = replace(options, image_column=pictures[0])
    cells, embedded = _cells(dataset, options)
    notes: list[str] = []
    header = find_header(where, [sheet_of_columns(cells)], options, notes)
    columns = assign_columns(header, options, notes)
    ratings = read_ratings(header, columns, options, notes)
    image = dataset.column_names[columns.roles["image"]] if "image" in columns.roles else None
    sides = [part for part, own in parts.items() for _ in range(len(own))]
    for rating in ratings:
        if UNSPLIT not in parts and options.split_column is None:
            rating.row.part = sides[rating.number - 1]
        if image in embedded:
            rating.row.position = rating.number - 1
    if image is None or image not in embedded:
        find_images(ratings, places, options, notes)
        return summarise(ratings, options, notes)
    images = dataset.select_columns([image])
    images = images if image == "image" else images.rename_column(image, "image")
    return replace(summarise(ratings, options, notes), stored=images.cast_column("image", Image()))


def _cells(dataset: Dataset, options: TableOptions) -> tuple[dict[str, list[Any]], set[str]]:
    """The columns that may matter, with the others left empty, and which of them hold images as bytes."""
    names = dataset.column_names
    with_role = {names[n] for role in HEADINGS for n in candidates(role, names, options)}
    cells: dict[str, list[Any]] = {}
    embedded = set()
    for name in names:
        kind = dataset.features[name]
        if isinstance(kind, Image) and name in with_role:
            cells[name], holds_bytes = _image_names(dataset, name)
            embedded.update([name] if holds_bytes else [])
        elif (
            name in with_role
            or isinstance(kind, ClassLabel)
            or (isinstance(kind, Value) and "binary" not in kind.dtype)
        ):
            cells[name] = _values(dataset, name)
        else:
            cells[name] = [None] * len(dataset)
    return cells, embedded


def _values(dataset: Dataset, column: str) -> list[Any]:
    values, kind = dataset.select_columns([column])[:][column], dataset.features[column]
    if isinstance(kind, ClassLabel):
        return [None if value is None or value < 0 else kind.names[value] for value in values]
    return list(values)


def _image_names(dataset: Dataset, column: str) -> tuple[list[str | None], bool]:
    """Return a unique name for each image, and whether any is stored as bytes. No image is decoded."""
    images = []
    for batch in dataset.select_columns([column]).with_format("arrow").iter(batch_size=64):
        for image in batch[column].to_pylist():
            content = image and image["bytes"]
            images.append((image and image["path"], hashlib.sha256(content).hexdigest()[:16] if content else None))
    uses = Counter(path for path, _ in set(images))
    names = [path if path and uses[path] == 1 else "/".join(filter(None, (mark, path))) for path, mark in images]
    return names, any(mark for _, mark in images)
