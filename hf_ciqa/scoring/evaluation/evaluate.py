"""`hf_ciqa.evaluate`: models, and any package's scores, against ratings."""

import logging
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from datasets import Dataset, DatasetDict

from ...data.load import iter_image_sources, load_rows, whole
from ...data.provenance import origin_of
from ...data.rated_rows import UNSPLIT
from ...data.tables.options import TableOptions
from ...files import StrPath
from ...metrics import holm, srcc_differences
from ...models.errors import InputError
from ...models.image_batches import scored_images
from ...models.image_preparation import Decoding
from ...models.images import MAX_PIXELS
from ...zoo.checkpoints import DEFAULT_MODEL
from ...zoo.names import resolve
from ..backends.choice import checked_backend, open_model
from . import figures
from .matching import match_scores
from .overlap import overlap_warnings
from .predictions import Predictions, read_predictions
from .result import Evaluation

FORMAT_VERSION = 1
_MIN_IMAGES_FOR_PERFECT_WARNING = 20
logger = logging.getLogger(__name__)


@dataclass
class _Competitor:
    name: str
    #: One for each image of the evaluated part. Its `score` is None where there is none.
    rows: list[dict[str, Any]]
    #: The entries of the result that say where the scores came from.
    about: dict[str, Any]
    warnings: list[str]


def evaluate(
    data: StrPath | Dataset | DatasetDict,
    model: StrPath | Sequence[StrPath] | None = None,
    predictions: StrPath | Sequence[StrPath] | Mapping[str, Any] | None = None,
    *,
    split: str = "test",
    logistic: int = 4,
    predictions_column: str | Sequence[str] = (),
    predictions_lower_is_better: bool | str | Sequence[str] = False,
    predictions_image_column: str | None = None,
    predictions_sheet: str | None = None,
    predictions_encoding: str | None = None,
    predictions_decimal: str | None = None,
    backend: str = "torch",
    device: Any = None,
    dtype: Any = None,
    domain: str | None = None,
    task: str | None = None,
    batch_size: int | None = None,
    max_pixels: int | None = None,
    bit_depth: int | None = None,
    **data_options: Any,
) -> Evaluation:
    """How well scores agree with ratings, as `hf-ciqa evaluate --format json` gives it. Warnings are also logged.

    Several sources of scores are measured on the images that all of them scored. The dict then has their `results`,
    and `differences` with a paired bootstrap test of each. Its `to_markdown`, `to_latex` and `plot` present it.

    Args:
        data: rated images, as `load_dataset` takes or gives them. `data_options` are its keywords, such as `root`.
        model: one or more names from `hf-ciqa models`, folders or Hub ids. With no `predictions`, the default model.
        predictions: one or more files of scores, where a pattern stands for the parts of one job; or a dict from the
            names of images to scores; or a dict from labels to either. With no model, only the ratings need be on disk.
        split: "test", "validation", "train" or "all". Data with no split is evaluated whole.
        logistic: the parameters, 4 or 5, of the curve that is fitted before PLCC and RMSE.
        predictions_column: the columns of scores. Each is a competitor.
        predictions_lower_is_better: True for all predictions, or the labels, files or columns that it holds for.
        predictions_image_column, predictions_sheet, predictions_encoding, predictions_decimal: as `load_dataset` has
            them for a table of ratings.
        backend, device, dtype, domain, task, batch_size, max_pixels, bit_depth: as in `pipeline`, for every model.
    """
    if logistic not in (4, 5):
        raise InputError(f"the logistic curve has 4 or 5 parameters, not {logistic}")
    chosen_backend = checked_backend(backend, device, dtype)
    table_options = TableOptions(
        image_column=predictions_image_column,
        sheet=predictions_sheet,
        encoding=predictions_encoding,
        decimal=predictions_decimal,
    )
    falling = predictions_lower_is_better
    outside = read_predictions(
        predictions,
        _several(predictions_column),
        falling if isinstance(falling, bool) else _several(falling),
        table_options,
    )
    models = _several(model) or ([] if outside else [DEFAULT_MODEL])
    rated = load_rows(data, needs_images=bool(models), **data_options)
    parts = figures.choose_parts(rated, split, str(data) if isinstance(data, str | os.PathLike) else "the dataset")
    dataset = whole({part: rated[part] for part in parts})
    for note in dict.fromkeys(note for each in outside for note in each.notes):
        logger.warning("note: %s", note)
    matched = [_matched(each, rated, parts) for each in outside]

    # All models are opened after the data and before any scores, so that a mistake is reported without a long wait.
    opened = {name: open_model(name, backend, device=device, dtype=dtype, domain=domain, task=task) for name in models}
    about = {"backend": chosen_backend.value, "domain": domain, "task": task, "bit_depth": bit_depth}
    decoding = Decoding(max_pixels or MAX_PIXELS, bit_depth=bit_depth)
    competitors = []
    for name, (network, processor, head) in opened.items():
        label = f"{name}: " if len(models) + len(matched) > 1 else ""
        warnings = _warn(overlap_warnings(network.config.training_splits, rated, parts, Path(resolve(name))), label)
        rows = _score(name, network, processor, dataset, decoding=decoding, batch_size=batch_size, **head)
        if all(row["score"] is None for row in rows):
            where, first = origin_of(dataset)["dataset"], f"{dataset['name'][0]}: {rows[0]['error']}"
            raise InputError(f"{where}: none of {len(rows):,} images can be read ({first})")
        competitors.append(_Competitor(name, rows, about, warnings + _warn(_bit_depth_warnings(rows, dataset), label)))
    return _evaluation([*competitors, *matched], rated, parts, split, logistic)


def _several(given: StrPath | Iterable[StrPath] | None) -> list[str]:
    listed = [given] if isinstance(given, str | os.PathLike) else given or ()
    return list(dict.fromkeys(os.fspath(each) for each in listed))


def _warn(warnings: list[str], label: str = "") -> list[str]:
    for warning in warnings:
        logger.warning("warning: %s%s", label, warning)
    return warnings


def _score(name: str, network: Any, processor: Any, dataset: Dataset, **settings: Any) -> list[dict[str, Any]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    rows = (row for _, row in scored_images(network, processor, iter_image_sources(dataset), **settings))
    if sys.stderr.isatty():
        title = f"Scoring with {escape(name)}"
        return list(track(rows, title, total=len(dataset), console=Console(stderr=True), transient=True))
    return list(rows)


def _bit_depth_warnings(rows: list[dict[str, Any]], dataset: Dataset) -> list[str]:
    """Warn about images whose bit depth may have been misread, since nearly black images distort every metric."""
    doubted = [index for index, row in enumerate(rows) if (row["warning"] or "").startswith("bit depth")]
    if not doubted:
        return []
    first = doubted[0]
    return [f"{len(doubted):,} of {len(rows):,} images, such as {dataset['name'][first]}: {rows[first]['warning']}"]


def _matched(predictions: Predictions, rated: DatasetDict, parts: list[str]) -> _Competitor:
    names = [name for part in parts for name in rated[part]["name"][:]]
    others = [name for part in rated if part not in parts for name in rated[part]["name"][:]]
    scores = match_scores(predictions, names + others)
    missing = [name for index, name in enumerate(names) if index not in scores]
    used, place = len(names) - len(missing), predictions.place
    if not used:
        example = f"it has {predictions.scores[0][0]!r}" if predictions.scores else "it is empty"
        cause = f"{len(scores):,} belong to other parts, which --split chooses" if scores else example
        raise InputError(f"{place}: has no score for any of the {len(names):,} images, such as {names[0]!r}; {cause}")
    if extra := len(predictions.scores) - used:
        elsewhere = f", of which {len(scores) - used:,} are for other parts of the split" if len(scores) > used else ""
        logger.warning("note: %s: %s of %s rows are not used%s", place, f"{extra:,}", f"{extra + used:,}", elsewhere)
    count = f"{len(missing):,} of {len(names):,}"
    warnings = [f"{place}: {count} images have no score, such as {name!r}" for name in missing[:1]]
    sign = -1 if predictions.lower_is_better else 1
    rows = [{"score": sign * scores[index] if index in scores else None} for index in range(len(names))]
    about = {
        **dict.fromkeys(("backend", "domain", "task", "bit_depth")),
        "predictions": predictions.where,
        "column": predictions.column,
        "lower_is_better": predictions.lower_is_better,
        "unscored": len(missing),
        "extra": extra,
    }
    return _Competitor(predictions.name, rows, about, _warn(warnings))


def _evaluation(
    competitors: list[_Competitor], rated: DatasetDict, parts: list[str], split: str, logistic: int
) -> Evaluation:
    dataset = whole({part: rated[part] for part in parts})
    origin, names = origin_of(dataset), dataset["name"][:]
    kept = [index for index in range(len(names)) if all(each.rows[index]["score"] is not None for each in competitors)]
    if not kept:
        raise InputError(
            f"no image has a score from each of {', '.join(each.name for each in competitors)}; "
            "if these are the parts of one job, name them with one pattern, such as 'part-*.csv'"
        )
    shared = dataset.select(kept, keep_in_memory=True)
    listed = sum(origin["listed"].get(part, len(rated[part])) for part in parts)
    common = {
        "dataset": origin["dataset"],
        "flags": origin["flags"],
        "split": "all" if parts == [UNSPLIT] else split,
        "listed": listed,
    }
    results, columns = [], {}
    for each in competitors:
        if each.name in columns:
            each.name = each.about["predictions"]
        rows = [each.rows[index] for index in kept]
        columns[each.name] = figures.scored_columns(rows, shared)
        measured = figures.measure(rows, shared, logistic)
        label = f"{each.name}: " if len(competitors) > 1 else ""
        _warn([measured["note"]] if measured["note"] else [], label)
        errors = zip(names, (row.get("error") for row in each.rows), strict=True)
        results.append(
            {
                "format_version": FORMAT_VERSION,
                "model": each.name,
                **each.about,
                **common,
                "missing": listed - len(dataset) + each.about.get("unscored", 0),
                **measured,
                "unreadable": [{"name": name, "error": error} for name, error in errors if error],
                "warnings": each.warnings + _warn(_prediction_warnings(each, measured["srcc"], len(kept))),
                "data_notes": origin["notes"],
            }
        )
    for name, error in {image["name"]: image["error"] for each in results for image in each["unreadable"]}.items():
        logger.warning("skipped: %s: %s", name, error)
    if len(results) == 1:
        return Evaluation(results[0], columns)
    references = shared["reference"][:]
    units = len({reference or index for index, reference in enumerate(references)})
    table = {
        "format_version": FORMAT_VERSION,
        **common,
        "n": len(kept),
        "references": units if 1 < units < len(kept) else None,
        "logistic": logistic,
        "results": results,
        "differences": _differences(columns, shared["score"][:], references),
    }
    return Evaluation(table, columns)


def _prediction_warnings(competitor: _Competitor, srcc: float | None, count: int) -> list[str]:
    if "predictions" not in competitor.about or srcc is None:
        return []
    if srcc > 1 - 1e-9 and count >= _MIN_IMAGES_FOR_PERFECT_WARNING:
        return [f"{competitor.name}: the SRCC is 1; check that these scores are not the ratings themselves"]
    if srcc >= 0:
        return []
    if competitor.about["lower_is_better"]:
        return [f"{competitor.name}: the SRCC is negative; check that lower scores do mean better images"]
    flags = "--predictions-lower-is-better, or name it in --lower-is-better-for"
    return [f"{competitor.name}: the SRCC is negative; if its lower scores are better, give {flags}"]


def _differences(
    columns: Mapping[str, Mapping[str, list[Any]]], ratings: list[float], references: list[str | None]
) -> list[dict[str, Any]]:
    tests = srcc_differences([own["predicted"] for own in columns.values()], ratings, references)
    defined = [test for test in tests if test["p_value"] is not None]
    for test, adjusted in zip(defined, holm([test["p_value"] for test in defined]), strict=True):
        test["adjusted_p_value"] = adjusted
    return [
        {"first": first, "second": second, **test, "adjusted_p_value": test.get("adjusted_p_value")}
        for (first, second), test in zip(combinations(columns, 2), tests, strict=True)
    ]
