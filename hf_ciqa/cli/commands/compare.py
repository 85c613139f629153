"""`hf-ciqa compare`: runs side by side."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...training.reports import tables
from ..options import FormatOption, TableOrJson


class Metric(StrEnum):
    srcc = "srcc"
    plcc = "plcc"


class Statistic(StrEnum):
    mean = "mean"
    median = "median"


def compare(
    runs: Annotated[list[Path], typer.Argument(help="Folders that recipes wrote, or checkpoints with a results.json.")],
    output_format: FormatOption = TableOrJson.table,
    metric: Annotated[Metric, typer.Option(help="The metric to show for each dataset.")] = Metric.srcc,
    statistic: Annotated[
        Statistic | None, typer.Option(help="How to combine repeats. Default: median for LIQE, otherwise mean.")
    ] = None,
    readout: Annotated[list[str] | None, typer.Option(help="Show only this read-out; may be repeated.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the indices after each task, for all runs, in a PNG, SVG or PDF file.")
    ] = None,
) -> None:
    """Compare training runs by their final SRCC on each dataset, and by their stability and forgetting indices.

    To compare two sets of pictures, use diff. To compare models on rated images, give evaluate several --model.
    """
    results = tables.read_runs(runs, statistic)
    rows = tables.compare(results, metric, readout or ())
    if plot:
        from ...training.reports.curves import write_curves

        write_curves(plot, results, readout or ())
    typer.echo(json.dumps(rows, indent=2) if output_format == TableOrJson.json else tables.markdown(rows).rstrip())
