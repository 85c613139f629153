"""Pictures of a run's results."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...scoring.evaluation.plot import scatter_scores
from ..methods.base import Scored
from .curves import TITLES, curves_of, plot_curves

_LONGEST_LABEL = 24


def _cut(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"


def _short(names: Sequence[str]) -> list[str]:
    return [_cut(name).replace("$", r"\$") for name in names]


def scores_against_ratings(sets: Sequence[Scored]) -> Figure:
    columns = min(len(sets), 4)
    rows = -(-len(sets) // columns)
    figure = Figure(figsize=(2.7 * columns, 2.9 * rows), layout="constrained")
    for place, each in enumerate(sets, 1):
        axes = figure.add_subplot(rows, columns, place, xlim=(1, 5), ylim=(1, 5), xlabel="score", ylabel="rating")
        scatter_scores(axes, each.scores, each.images.ratings, title=_cut(each.images.name))
    return figure


def _grid(
    title: str, values: Sequence[Sequence[Any]], rows: Sequence[str], columns: Sequence[str], form: str
) -> Figure:
    cells = np.array([[*row, *[None] * (len(columns) - len(row))] for row in values], dtype=float)
    figure = Figure(figsize=(3 + 0.7 * len(columns), 2 + 0.5 * len(rows)), layout="constrained")
    axes = figure.add_subplot(title=title)
    axes.imshow(cells, cmap="Blues", alpha=0.6, aspect="auto")
    axes.set_xticks(range(len(columns)), _short(columns), rotation=30, ha="right")
    axes.set_yticks(range(len(rows)), _short(rows))
    for row, column in np.argwhere(np.isfinite(cells)):
        axes.text(column, row, format(cells[row, column], form), ha="center", va="center", size=8)
    return figure


def _tsne(clouds: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes = figure.add_subplot(title="t-SNE of real (dots) and generated (crosses) features", xticks=[], yticks=[])
    for number, (label, cloud) in enumerate(zip(_short(list(clouds)), clouds.values(), strict=True)):
        real, generated = np.array(cloud["real"]), np.array(cloud["generated"])
        axes.scatter(real[:, 0], real[:, 1], s=12, color=f"C{number}", alpha=0.6, linewidths=0, label=label)
        axes.scatter(generated[:, 0], generated[:, 1], s=16, color=f"C{number}", marker="x", linewidths=0.8)
    figure.legend(loc="outside right upper", fontsize=8)
    return figure


def run_plots(results: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    """Each picture that the results have figures for, with its name."""
    if curves := curves_of([("" if len(results.get("summary", results)["readouts"]) > 1 else "model", results)]):
        yield from ((index.lower(), plot_curves(curves, [index])) for index in TITLES)
    if "summary" in results:
        return
    tasks, readouts, extras = results["tasks"], results["readouts"], results["extras"]
    if len(tasks) > 1 and "srcc" in readouts["model"]:
        yield (
            "srcc",
            _grid("SRCC on each task (columns) after each (rows)", readouts["model"]["srcc"], tasks, tasks, ".3f"),
        )
    if found := extras.get("confusion"):
        yield (
            "confusion",
            _grid("Where each set (rows) is sent", found["shares"], found["rows"], found["columns"], ".2f"),
        )
    if found := extras.get("coral"):
        yield "coral", _grid("CORAL distance", found["distances"], found["sets"], found["sets"], ".1e")
    if found := extras.get("tsne"):
        yield "tsne", _tsne(found)
