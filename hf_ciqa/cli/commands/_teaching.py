"""The options and output that `learn`, `rate` and `adapt` share."""

from pathlib import Path
from typing import Annotated, Any

import typer

OutputOption = Annotated[Path, typer.Option("--output", help="A new folder for the new checkpoint.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="The random seed.")]


def srcc_line(results: dict[str, Any], images: str) -> str:
    before, after = (next(iter(results[key].values())) for key in ("before", "final"))
    shown = ["undefined" if each["srcc"] is None else f"{each['srcc']:.3f}" for each in (before, after)]
    return f"SRCC on {after['n']} {images} images: {shown[0]} before, {shown[1]} after"


def teaching_lines(results: dict[str, Any]) -> str:
    """How well a taught model agrees with its ratings, and how it uses them."""
    teaching, interval = results["extras"]["teaching"], next(iter(results["final"].values()))["srcc_interval"]
    line = srcc_line(results, "cross-validated" if teaching["folds"] > 1 else "validation")
    line += f" (95% interval {interval[0]:.3f} to {interval[1]:.3f})" if interval else ""
    modes = ", ".join(f"{mode} {value:.3f}" for mode, value in teaching["srcc"].items() if value is not None)
    return f"{line}\nChosen: {teaching['way']}{f' ({modes})' if modes else ''}. {teaching['meaning']}"
