"""Loads a dataset's ratings without requiring its images, for evaluating another package's scores."""

from typing import Any

from datasets import DatasetDict

from ...data.load import split_source
from ...data.open_source import open_source
from ...data.published.find_folder import data_root
from ...data.splits import PROTOCOLS, splits_folder
from ...data.tables.options import TableOptions
from ...files import StrPath
from ...models.errors import InputError


def load_ratings(
    source: Any,
    root: StrPath | None = None,
    *,
    protocol: str | None = None,
    split_index: int = 1,
    splits: StrPath | None = None,
    allow_missing: bool = False,
    **table_options: Any,
) -> DatasetDict:
    """As `load_dataset`, with a row for every listed image, whether it is on disk or not."""
    if protocol not in (None, *PROTOCOLS) or split_index < 1:
        raise InputError(f"--protocol is one of {', '.join(PROTOCOLS)}, and --split-index counts from 1")
    opened = open_source(source, data_root(root) if root else None, TableOptions(**table_options))
    for row in opened.listing.rows:
        row.path = row.path if row.found else row.name
    return split_source(opened, protocol, split_index, splits_folder(splits, root))
