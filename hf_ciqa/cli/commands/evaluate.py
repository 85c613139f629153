"""`hf-ciqa evaluate`: how well scores agree with people's ratings."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ...scoring import evaluation
from ...scoring.backends.choice import Backend
from ...zoo.checkpoints import DEFAULT_MODEL
from ..data_options import DataOption, with_data_options
from ..options import (
    SOME_FAILED,
    BackendOption,
    BatchSizeOption,
    BitDepthOption,
    DeviceOption,
    DomainOption,
    DtypeOption,
    MaxPixelsOption,
    TaskOption,
)
from ..progress import say


class Split(StrEnum):
    test = "test"
    validation = "validation"
    train = "train"
    all = "all"


class Format(StrEnum):
    table = "table"
    json = "json"
    markdown = "markdown"
    latex = "latex"


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def _warnings_shown() -> Iterator[None]:
    logger, handler = logging.getLogger(evaluation.__name__), _ToStandardError()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _outside(help: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Scores from any package", **settings)


@with_data_options
def evaluate(
    data: DataOption,
    split: Annotated[Split, typer.Option(help="The split to score. Unsplit data is scored whole.")] = Split.test,
    model: Annotated[
        list[str] | None,
        typer.Option(
            help="A name from `hf-ciqa models`, a checkpoint's folder or a Hub id; it may be repeated. "
            f"Default: {DEFAULT_MODEL}, unless --predictions is given."
        ),
    ] = None,
    predictions: Annotated[
        list[str] | None,
        _outside(
            "A table of image names and scores, or pyiqa's output; it may be repeated. "
            "A quoted pattern such as 'part-*.csv' stands for the parts of one job.",
            metavar="FILE",
        ),
    ] = None,
    predictions_column: Annotated[
        list[str] | None, _outside("The column of scores; it may be repeated, to compare several.")
    ] = None,
    predictions_lower_is_better: Annotated[
        bool, _outside("Smaller scores mean better images, in all predictions.", "--predictions-lower-is-better")
    ] = False,
    lower_is_better_for: Annotated[
        list[str] | None, _outside("The same for one file or column; it may be repeated.", metavar="NAME")
    ] = None,
    predictions_image_column: Annotated[str | None, _outside("The column of image names.")] = None,
    predictions_sheet: Annotated[str | None, _outside("The worksheet, where there are several.")] = None,
    predictions_encoding: Annotated[str | None, _outside("The text's encoding, such as cp1251.")] = None,
    predictions_decimal: Annotated[str | None, _outside("The decimal mark, if 1,234 is ambiguous.")] = None,
    output_format: Annotated[Format, typer.Option("--format", help="How to print the results.")] = Format.table,
    plot: Annotated[Path | None, typer.Option(help="Draw scores against ratings in this PNG, SVG or PDF file.")] = None,
    logistic: Annotated[int, typer.Option(min=4, max=5, help="The parameters of the logistic fit for PLCC.")] = 4,
    domain: DomainOption = None,
    task: TaskOption = None,
    backend: BackendOption = Backend.torch,
    dtype: DtypeOption = None,
    device: DeviceOption = None,
    batch_size: BatchSizeOption = None,
    max_pixels: MaxPixelsOption = None,
    bit_depth: BitDepthOption = None,
    *,
    data_options: dict[str, Any],
) -> None:
    """Compare the scores of models, or of any package, with ratings: SRCC, KRCC, PLCC and RMSE.

    Several sources of scores give one table, and a paired bootstrap test of each difference in SRCC.

    Images that cannot be read or have no prediction are left out; the exit status is then 1, unless --allow-missing.
    """
    from ...scoring.evaluation.evaluate import evaluate as run_evaluation
    from ...scoring.evaluation.text import as_table

    if plot:
        from ...scoring.evaluation.plot import check_plot_path

        check_plot_path(plot)
    with _warnings_shown():
        result = run_evaluation(
            data,
            model,
            predictions,
            split=split.value,
            logistic=logistic,
            predictions_column=predictions_column or (),
            predictions_lower_is_better=predictions_lower_is_better or lower_is_better_for or False,
            predictions_image_column=predictions_image_column,
            predictions_sheet=predictions_sheet,
            predictions_encoding=predictions_encoding,
            predictions_decimal=predictions_decimal,
            backend=backend,
            device=device,
            dtype=dtype,
            domain=domain,
            task=task,
            batch_size=batch_size,
            max_pixels=max_pixels,
            bit_depth=bit_depth,
            **data_options,
        )
    printers: dict[Format, Callable[[], str]] = {
        Format.table: lambda: as_table(result),
        Format.json: lambda: json.dumps(result, indent=2, allow_nan=False),
        Format.markdown: result.to_markdown,
        Format.latex: result.to_latex,
    }
    typer.echo(printers[output_format]())
    if plot:
        result.plot(plot)
    is_short = any(each["unreadable"] or each.get("unscored") for each in result.get("results", [result]))
    if is_short and not data_options["allow_missing"]:
        raise typer.Exit(SOME_FAILED)
