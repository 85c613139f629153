"""`hf-ciqa compare`: runs side by side."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...training.reports import tables


class Format(StrEnum):
    table = "table"
    json = "json"


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    runs: Annotated[list[Path], typer.Argument(help="Folders that recipes wrote, or checkpoints with a results.json.")],
    output_format: Annotated[Format, typer.Option("--format", help="How to print the results.")] = Format.table,
) -> None:
    """Put runs side by side: the last SRCC of each set, and the indices of stability and forgetting."""
    rows = tables.compare(runs)
    typer.echo(json.dumps(rows, indent=2) if output_format == Format.json else tables.markdown(rows).rstrip())
