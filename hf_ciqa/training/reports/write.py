"""Writing results, tables, plots and the card."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ...files import replacing, write_json, write_text
from ...hub.cards.write import write_card
from ..methods.base import Scored
from .plots import run_plots, scores_against_ratings
from .tables import run_tables


def _write_figure(path: Path, figure: Figure) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=100)


def write_model_report(folder: Path, results: dict[str, Any], scored: Sequence[Scored]) -> None:
    """Into a checkpoint's folder."""
    extras = {name: each for name, each in results.get("extras", {}).items() if name != "tsne"}
    write_json(folder / "results.json", results | {"extras": extras})
    if scored:
        _write_figure(folder / "plot.png", scores_against_ratings(scored))
    write_card(folder)


def write_run_report(folder: Path, results: dict[str, Any]) -> None:
    """`results.json` comes last, and marks the run as finished."""
    for name, figure in run_plots(results):
        _write_figure(folder / "plots" / f"{name}.png", figure)
    write_text(folder / "results.md", run_tables(folder.name, results))
    write_json(folder / "results.json", results)
