"""`load_dataset`: any source of rated images as a `DatasetDict` with the same columns."""

from pathlib import Path
from typing import Any

from datasets import Dataset, DatasetDict, Image, concatenate_datasets

from ..files import StrPath
from .building import build, check_missing
from .liqe_splits import FOLDERS, apply_liqe_split
from .paths import Finder, fold
from .readers import READERS
from .records import split_record
from .splits import assign_parts

__all__ = ["image_sources", "load_dataset", "split_record", "whole"]


def load_dataset(
    source: Any,
    root: StrPath | None = None,
    *,
    protocol: str | None = None,
    split_index: int = 1,
    splits: StrPath | None = None,
    allow_missing: bool = False,
) -> DatasetDict:
    """Load rated images."""
    files = Finder(Path(root or ".") / (FOLDERS | {"biq2021": "BIQ2021", "agiqa3k": "AGIQA-3K"})[source])
    listing = READERS[source](files)
    flags = f"--data {source}"
    if splits is not None and source in FOLDERS:
        apply_liqe_split(source, listing.rows, Path(splits), split_index)
        protocol, flags = "liqe", f"{flags} --splits liqe-splits"
    elif protocol in (None, "official") and listing.rows[0].part:
        protocol = "official"
    else:
        flags += f" --protocol {protocol}" if protocol else ""
        protocol = protocol or "70/10/20"
        groups = [row.reference or fold(row.name.rpartition("/")[2]) for row in listing.rows]
        for row, part in zip(listing.rows, assign_parts(groups, protocol, split_index), strict=True):
            row.part = part
    flags += f" --split-index {split_index}" if split_index != 1 else ""
    for row in listing.rows:
        row.path = files.find(row.name)
    check_missing(listing.rows, files.base, allow_missing)
    flags += " --allow-missing" if any(row.path is None for row in listing.rows) else ""
    return build(listing, {"dataset": source, "flags": flags, "protocol": protocol})


def whole(dataset_dict: DatasetDict) -> Dataset:
    """The rows of all parts."""
    return concatenate_datasets(list(dataset_dict.values()))


def image_sources(dataset: Dataset) -> list[str | bytes]:
    """Each row's path, or its file's bytes where the dataset holds them. No image is opened."""
    stored = dataset.select_columns(["image"]).with_format(None).cast_column("image", Image(decode=False))[:]["image"]
    return [image["bytes"] or image["path"] for image in stored]
