"""`hf-ciqa evaluate`: how well a model's scores agree with people's ratings."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ...models.errors import InputError
from ...scoring.backends.choice import Backend, checked_backend, open_model
from ...scoring.plain_text import printable
from ...zoo.checkpoints import DEFAULT_MODEL
from ..data_options import DataOption, with_data_options
from ..options import (
    BackendOption,
    BitDepthOption,
    DeviceOption,
    DomainOption,
    DtypeOption,
    MaxPixelsOption,
    ModelOption,
    TaskOption,
)

FORMAT_VERSION = 1
SOME_FAILED = 1


class Split(StrEnum):
    test = "test"
    validation = "validation"
    train = "train"
    all = "all"


class Format(StrEnum):
    table = "table"
    json = "json"


def register(app: typer.Typer) -> None:
    app.command()(evaluate)


def _tell(label: str, messages: list[str]) -> None:
    for message in messages:
        typer.echo(printable(f"{label}: {message}"), err=True)


@with_data_options
def evaluate(
    data: DataOption,
    split: Annotated[Split, typer.Option(help="The part to score. Data with no split is scored whole.")] = Split.test,
    model: ModelOption = DEFAULT_MODEL,
    output_format: Annotated[Format, typer.Option("--format", help="How to print the results.")] = Format.table,
    plot: Annotated[Path | None, typer.Option(help="Draw scores against ratings in this PNG, SVG or PDF file.")] = None,
    logistic: Annotated[int, typer.Option(min=4, max=5, help="Parameters of the fit before PLCC and RMSE.")] = 4,
    domain: DomainOption = None,
    task: TaskOption = None,
    backend: BackendOption = Backend.torch,
    dtype: DtypeOption = None,
    device: DeviceOption = None,
    batch_size: Annotated[int | None, typer.Option(min=1, help="The most images in a batch.")] = None,
    max_pixels: MaxPixelsOption = None,
    bit_depth: BitDepthOption = None,
    *,
    data_options: dict[str, Any],
) -> None:
    """Compare a model's scores with ratings: SRCC, KRCC, PLCC and RMSE.

    Unreadable images are listed and left out; the exit status is then 1, unless --allow-missing is given.
    """
    from ...data.load import load_dataset, whole
    from ...data.provenance import origin_of
    from ...data.rated_rows import UNSPLIT
    from ...models.images import MAX_PIXELS
    from ...scoring.evaluation.figures import choose_parts, measure, scored_columns
    from ...scoring.evaluation.overlap import overlap_warnings
    from ...scoring.evaluation.text import as_table
    from ...zoo.names import resolve

    checked_backend(backend, device, dtype)
    if plot:
        from ...scoring.evaluation.plot import check_plot_path, plot_scores

        check_plot_path(plot)
    rated = load_dataset(data, **data_options)
    parts = choose_parts(rated, split.value, data)
    dataset = whole({part: rated[part] for part in parts})
    origin = origin_of(dataset)

    # Only now, so that a mistake in the data is reported without waiting for transformers.
    network, processor, head = open_model(model, backend, device=device, dtype=dtype, domain=domain, task=task)
    warnings = overlap_warnings(network.config.training_splits, rated, parts, Path(resolve(model)))
    _tell("warning", warnings)
    reading = {"batch_size": batch_size, "max_pixels": max_pixels or MAX_PIXELS, "bit_depth": bit_depth}
    rows = _score(network, processor, dataset, **reading, **head)
    if all(row["score"] is None for row in rows):
        raise InputError(f"{data}: none of {len(rows):,} images can be read ({dataset['name'][0]}: {rows[0]['error']})")

    doubts = _doubts_about_depth(rows, dataset)
    _tell("warning", doubts)
    measured = measure(rows, dataset, logistic)
    listed = sum(origin["listed"].get(part, len(rated[part])) for part in parts)
    result = {
        "format_version": FORMAT_VERSION,
        "model": model,
        "backend": backend.value,
        "domain": domain,
        "task": task,
        "bit_depth": bit_depth,
        "dataset": origin["dataset"],
        "flags": origin["flags"],
        "split": "all" if parts == [UNSPLIT] else split.value,
        "listed": listed,
        "missing": listed - len(dataset),
        **measured,
        "warnings": warnings + doubts,
        "data_notes": origin["notes"],
    }
    _tell("skipped", [f"{image['name']}: {image['error']}" for image in measured["unreadable"]])
    _tell("warning", [measured["note"]] if measured["note"] else [])
    typer.echo(json.dumps(result, indent=2, allow_nan=False) if output_format is Format.json else as_table(result))
    if plot:
        columns = scored_columns(rows, dataset)
        title = f"{Path(model).name} on {result['dataset']}, {result['split']}"
        plot_scores(
            plot, columns["predicted"], columns["score"], title=title, kinds=columns["distortion"], logistic=logistic
        )
    if measured["unreadable"] and not data_options["allow_missing"]:
        raise typer.Exit(SOME_FAILED)


def _doubts_about_depth(rows: list[dict[str, Any]], dataset: Any) -> list[str]:
    """Pictures that were read as nearly black would spoil every figure."""
    doubted = [index for index, row in enumerate(rows) if (row["warning"] or "").startswith("bit depth")]
    if not doubted:
        return []
    first = doubted[0]
    return [f"{len(doubted):,} of {len(rows):,} images, such as {dataset['name'][first]}: {rows[first]['warning']}"]


def _score(network: Any, processor: Any, dataset: Any, **settings: Any) -> list[dict[str, Any]]:
    from rich.console import Console
    from rich.progress import track

    from ...data.load import iter_image_sources
    from ...scoring.batches import score_images

    rows = score_images(network, processor, iter_image_sources(dataset), **settings)
    if sys.stderr.isatty():
        return list(track(rows, "Scoring", total=len(dataset), console=Console(stderr=True), transient=True))
    return list(rows)
