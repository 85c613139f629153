"""Removes per-image training data from a checkpoint's JSON before upload. Aggregate results are kept."""

import re
from dataclasses import replace
from typing import Any

from ..data.published.catalog import CATALOG
from .saved_checkpoint import Saved

LEFT_OUT = "(left out)"
# These are allow-lists, so a field that is added to training stays private until it is listed here.
_RECORD_FIELDS = ("format_version", "dataset", "flags", "protocol", "split_digest", "sizes", "rated")
_RESULT_FIELDS = (
    *("format_version", "made_by", "command", "base", "split", "hardware", "minutes", "settings", "tasks"),
    *("before", "final", "readouts", "extras", "kept_epochs"),
)
_EXTRAS = (
    *("ladders", "coral", "confusion", "generator", "trained_on", "teaching", "empty_frames", "order_check"),
    *("found", "domain", "default_domain", "collapsed", "harm", "ordered_pairs", "histograms"),
)
# A picture's file name, but not a pattern such as *.jpg.
_IMAGE_NAME = re.compile(
    r"(?<!\*)\.(jpe?g|jfif|png|webp|bmp|gif|tiff?|hei[cf]|avif|jxl|jp2|p[bgnp]m|ico|tga|dng|cr[23]|nef|arw|raf|orf|rw2)"
    r"(?![^\W_])",
    re.IGNORECASE,
)


def without_training_data(saved: Saved) -> tuple[Saved, list[str]]:
    """The checkpoint's JSON as it may be published, and a notice for each part that was taken out."""
    records = list(saved.config.get("training_splits") or [])
    kept = [each if not each or is_published_set(each) else _only(_RECORD_FIELDS, each) for each in records]
    results = _only(_RESULT_FIELDS, saved.results)
    if extras := results.get("extras"):
        results["extras"] = _only(_EXTRAS, extras)
    unknown = [
        *(name for name in saved.results if name not in _RESULT_FIELDS),
        *(f"extras.{name}" for name in extras or () if name not in _EXTRAS),
    ]
    shown = _without_image_names(results)
    notices = [
        kept != records and "Left out of config.json: the hashes of some of your image names and ratings.",
        unknown and f"Left out of results.json: {', '.join(unknown)}.",
        shown != results and "Left out of results.json and the card: the command or settings that name an image.",
    ]
    config = saved.config if kept == records else saved.config | {"training_splits": kept}
    return replace(saved, config=config, results=shown), [each for each in notices if each]


def plots_only_published_sets(saved: Saved) -> bool:
    """Whether the plot may be published. It reveals each image's rating, so it must show only published datasets."""
    return bool(saved.results.get("final")) and all(map(is_published_set, saved.final.values()))


def is_published_set(record: dict[str, Any]) -> bool:
    """A recipe may give a user's table a published set's name; the flags tell what was read."""
    name = record.get("dataset")
    return name in CATALOG and str(record.get("flags")).split()[:2] == ["--data", name]


def _only(names: tuple[str, ...], fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name in names}


def _without_image_names(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_image_names(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_without_image_names(each) for each in value]
    return LEFT_OUT if isinstance(value, str) and _IMAGE_NAME.search(value) else value
