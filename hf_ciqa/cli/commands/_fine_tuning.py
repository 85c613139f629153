"""What `learn` and `adapt` take and print alike."""

from pathlib import Path
from typing import Annotated, Any

import typer

OutputOption = Annotated[Path, typer.Option("--output", help="A new folder for the new checkpoint.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="Decides every random choice.")]


def srcc_line(results: dict[str, Any], images: str) -> str:
    before, after = (next(iter(results[key].values())) for key in ("before", "final"))
    shown = ["undefined" if each["srcc"] is None else f"{each['srcc']:.3f}" for each in (before, after)]
    return f"SRCC on {after['n']} {images} images: {shown[0]} before, {shown[1]} after"
