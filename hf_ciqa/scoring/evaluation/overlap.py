"""Warns when the evaluation images may overlap a model's training data."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from datasets import DatasetDict

from ...data.provenance import FORMAT_VERSION, marks, origin_of
from ...data.published.catalog import CATALOG
from ...data.rated_rows import UNSPLIT
from ...models.errors import check_format_version

Record = Mapping[str, Any]


def overlap_warnings(records: Iterable[Record], data: DatasetDict, parts: list[str], folder: Path | None) -> list[str]:
    """A warning for each of a checkpoint's `training_splits` that the parts may overlap. `folder` is the checkpoint."""
    origin = origin_of(next(iter(data.values())))
    known = {str(part): marks(dataset) for part, dataset in data.items()}
    warnings = []
    for record in records:
        check_format_version(record.get("format_version"), FORMAT_VERSION, "config.json: training_splits")
        if cause := _overlap(record, origin, known, parts):
            unrated = "" if record.get("rated", True) else " (without its ratings)"
            warnings.append(
                f"this model learned from {record['dataset']}{unrated}, and {cause}, so these figures may be inflated; "
                f"{_advice(record, folder)}"
            )
    return list(dict.fromkeys(warnings))


def _overlap(record: Record, origin: Record, known: dict[str, set[str]], parts: list[str]) -> str | None:
    samples = {mark for listed in record.get("samples", {}).values() for mark in listed.split()}
    same_set = record["dataset"] == origin.get("dataset") and record["dataset"] in CATALOG
    # Users' tables are identified by their rows, because they get renamed and unrelated ones can share a name.
    if not same_set and not any(samples & own for own in known.values()):
        return None
    if record.get("split_digest"):
        same_split = record["split_digest"] == origin.get("split_digest")
    else:
        same_split = record.get("flags") == origin.get("flags", "").removesuffix(" --allow-missing")
    if same_split and set(parts) <= set(record.get("sizes") or known):
        if {"train", UNSPLIT} & set(parts):
            return "these images include the ones that it trained on"
        return "the validation images helped to choose it" if "validation" in parts else None
    if any(samples & known[part] for part in parts):
        return "some of these images match the ones that it learned from"
    return None if same_split else "that was split in another way, which may overlap these images"


def _advice(record: Record, folder: Path | None) -> str:
    try:
        results = json.loads((folder / "results.json").read_text(encoding="utf-8")) if folder else {}
        flags = next(task["flags"] for task in results["final"].values() if task["dataset"] == record["dataset"])
        part = results["split"]
    except (OSError, ValueError, KeyError, TypeError, StopIteration):
        flags, part = record.get("flags"), "test"
    if not flags or (part == "test" and "test" not in record.get("sizes", ["test"])):
        return "evaluate it on images that it has not seen"
    if record.get("protocol") is None and part != "test":
        return "its card's figure is on images that were held out while it learned"
    return f"its card's figure comes from {flags}" + ("" if "--split " in flags else f" --split {part}")
