"""Where a dataset came from and how it was split: what checkpoints record, and `evaluate` compares."""

import hashlib
import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..models.errors import check_format_version
from .file_finder import fold
from .rated_rows import UNSPLIT

if TYPE_CHECKING:
    from datasets import Dataset, DatasetDict

FORMAT_VERSION = 1
SAMPLE_SIZE = 24


def digest(lines: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(sorted(lines)).encode(errors="replace")).hexdigest()[:16]


def describe_origin(origin: dict[str, Any]) -> str:
    """The text for `DatasetInfo.description`, which `select`, `filter` and `map` carry along."""
    return json.dumps({"hf_ciqa": {"format_version": FORMAT_VERSION, **origin}})


def origin_of(dataset: "Dataset") -> dict[str, Any]:
    """What `load_dataset` noted: dataset, flags, protocol, split_digest, listed, notes. Empty for other datasets."""
    try:
        origin = dict(json.loads(dataset.info.description)["hf_ciqa"])
    except (ValueError, TypeError, KeyError):
        return {}
    check_format_version(origin.get("format_version"), FORMAT_VERSION, "the dataset")
    return origin


def marks(dataset: "Dataset") -> set[str]:
    """Hash each row's file name and rating, so that the row can be recognised in a renamed table."""
    columns = dataset.select_columns(["name", "raw_score"]).with_format(None)[:]
    return {
        digest([f"{fold(name.rpartition('/')[2])}:{rating:.3f}"])[:10]
        for name, rating in zip(columns["name"], columns["raw_score"], strict=True)
    }


def split_record(dataset_dict: "DatasetDict") -> dict[str, Any]:
    """What a checkpoint stores about data that it learned from. It names no folder and no image.

    `flags` make `hf-ciqa evaluate` split the data in the same way. `samples` holds a few marks of each part that
    training may have seen.
    """
    origin = origin_of(next(iter(dataset_dict.values())))
    return {
        "format_version": FORMAT_VERSION,
        "dataset": origin.get("dataset", "dataset"),
        "flags": origin.get("flags", ""),
        "protocol": origin.get("protocol"),
        "split_digest": origin.get("split_digest"),
        "sizes": {str(part): len(dataset) for part, dataset in dataset_dict.items()},
        "samples": {
            part: " ".join(sorted(marks(dataset_dict[part]))[:SAMPLE_SIZE])
            for part in ("train", "validation", UNSPLIT)
            if part in dataset_dict
        },
    }
