"""`load_dataset`: any source of rated images as a `DatasetDict` with the same columns."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

from datasets import Dataset, DatasetDict, concatenate_datasets

from ..files import StrPath
from ..models.errors import InputError
from .open_source import open_source
from .provenance import split_record
from .published.find_folder import data_root
from .splits import PROTOCOLS, divide, splits_folder
from .tables.options import TableOptions
from .to_dataset import to_dataset

__all__ = ["image_sources", "iter_image_sources", "load_dataset", "load_rows", "split_record", "whole"]


def load_dataset(
    source: StrPath | Dataset | DatasetDict,
    root: StrPath | None = None,
    *,
    protocol: str | None = None,
    split_index: int = 1,
    splits: StrPath | None = None,
    allow_missing: bool = False,
    lower_is_better: bool = False,
    higher_is_better: bool = False,
    image_column: str | None = None,
    score_column: str | None = None,
    std_column: str | None = None,
    reference_column: str | None = None,
    split_column: str | None = None,
    distortion_column: str | None = None,
    score_range: tuple[float, float] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    rater_columns: str | None = None,
    image_extension: str | None = None,
    fill_down: bool = False,
) -> DatasetDict:
    """Rated images as train, validation and test; data with no split has the one part "unsplit". No image is opened.

    The columns are `image`, `name`, `score` (1 to 5, higher is better), `raw_score` (as given), `std` (on the scale of
    `score`), `reference`, `distortion` and `scenes`. Whatever had to be assumed is logged as a warning.

    Args:
        source: a name from `hf-ciqa datasets`; a table (CSV, TSV, xlsx, xls, JSON Lines, Parquet); a folder with a
            metadata.csv; an exported folder; a Hub dataset id; a `Dataset` or a `DatasetDict`.
        root: a published set's folder or its parent (default: HF_CIQA_DATA), or where a table's paths start.
        protocol: "70/10/20", "80/10/10" or "official". A published set defaults to 70/10/20 (BIQ2021 to its official
            split), and anything else to the split that it has.
        split_index: which of the repeated splits, from 1.
        splits: the folder of the LIQE authors' split files, which also give scenes and distortions.
        allow_missing: leave out the images that are not found. The others stay in the same parts.
        lower_is_better, higher_is_better: a table's direction, which a column named DMOS needs.
        image_column, score_column, std_column, reference_column, split_column, distortion_column: unusual headings,
            or the columns' numbers, from 1, in a table with no header.
        score_range: the ends of a table's scale. Unless given, 1 and 5 if all ratings lie between, else their extremes.
        sheet, encoding, decimal: the worksheet, text encoding and decimal mark, where a file leaves them open.
        rater_columns: the columns that hold one rater each, as "first,second", "judge*" or "2-9".
        image_extension: which file a name without an extension means, where there are several.
        fill_down: a blank image, reference, split, distortion or scenes cell repeats the one above it.
    """
    return load_rows(
        source,
        root,
        protocol=protocol,
        split_index=split_index,
        splits=splits,
        allow_missing=allow_missing,
        image_column=image_column,
        score_column=score_column,
        std_column=std_column,
        reference_column=reference_column,
        split_column=split_column,
        distortion_column=distortion_column,
        lower_is_better=lower_is_better,
        higher_is_better=higher_is_better,
        score_range=score_range,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        rater_columns=rater_columns,
        image_extension=image_extension,
        fill_down=fill_down,
    )


def load_rows(
    source: Any,
    root: StrPath | None = None,
    *,
    protocol: str | None = None,
    split_index: int = 1,
    splits: StrPath | None = None,
    allow_missing: bool = False,
    needs_images: bool = True,
    **table_options: Any,
) -> DatasetDict:
    """As `load_dataset`. Without `needs_images`, every listed image has a row, whether it is on disk or not."""
    if protocol not in (None, *PROTOCOLS):
        raise InputError(f"--protocol is one of {', '.join(PROTOCOLS)}, not {protocol!r}")
    if not isinstance(split_index, int) or split_index < 1:
        raise InputError(f"--split-index counts from 1, and cannot be {split_index!r}")
    opened = open_source(source, data_root(root) if root else None, TableOptions(**table_options))
    if needs_images:
        opened.require_images(allow_missing)
    else:
        for row in opened.listing.rows:
            row.path = row.path if row.found else row.name
    protocol, split_flags = divide(opened, protocol, split_index, splits_folder(splits, root))
    for note in opened.listing.notes:
        logging.getLogger(__name__).warning("note: %s: %s", opened.name, note)
    return to_dataset(opened, protocol, split_flags)


def whole(dataset_dict: Mapping[Any, Dataset]) -> Dataset:
    """The rows of all parts."""
    return concatenate_datasets(list(dataset_dict.values()))


def iter_image_sources(dataset: Dataset) -> Iterator[str | bytes]:
    """Each row's path, or its file's bytes where the dataset holds them, a few at a time. No image is opened."""
    for batch in dataset.select_columns(["image"]).with_format("arrow").iter(batch_size=64):
        yield from (image["bytes"] or image["path"] if image else b"" for image in batch["image"].to_pylist())


def image_sources(dataset: Dataset) -> list[str | bytes]:
    return list(iter_image_sources(dataset))
