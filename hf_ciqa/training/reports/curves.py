"""The indices along a stream, with several runs in one plot (LIQA's Figs. 4 to 7, LwF-KG's Fig. 5)."""

from collections.abc import Collection, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...files import replacing
from ...models.errors import InputError
from .tables import Labelled, figures_of

TITLES = {"correlation": "Correlation index", "forgetting": "Forgetting index", "PSI": "Plasticity-stability index"}


def curves_of(runs: Sequence[Labelled], readouts: Collection[str] = ()) -> dict[str, tuple[dict[str, Any], str]]:
    """For each run and read-out that was scored after several tasks: its curves, and the statistic of its repeats."""
    found = {}
    for label, results in runs:
        figures = figures_of(results)["readouts"]
        for readout, each in figures.items():
            if readout in (readouts or figures) and len(each.get("curves", {}).get("PSI", ())) > 1:
                name = label if len(figures) == 1 else f"{label} {readout}".strip()
                found[name] = each["curves"], results.get("statistic", "")
    return found


def plot_curves(curves: dict[str, tuple[dict[str, Any], str]], indices: Sequence[str] = tuple(TITLES)) -> Figure:
    """A panel for each index. Repeats have a band of one standard deviation."""
    figure = Figure(figsize=(2 + 4.5 * len(indices), max(3.5, 0.22 * len(curves))), layout="constrained")
    for place, index in enumerate(indices, 1):
        axes = figure.add_subplot(1, len(indices), place, title=TITLES[index], xlabel="task")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        # Cycling through seven markers and ten colours gives seventy different combinations.
        for (points, statistic), marker in zip(curves.values(), cycle("os^vDPX")):
            tasks = range(1, len(points[index]) + 1)
            values = np.array([each[statistic] if statistic else each for each in points[index]], dtype=float)
            (line,) = axes.plot(tasks, values, marker=marker, markersize=4)
            if statistic:
                spread = np.array([each["std"] for each in points[index]], dtype=float)
                axes.fill_between(tasks, values - spread, values + spread, color=line.get_color(), alpha=0.15, lw=0)
    figure.legend(axes.lines, [name.replace("$", r"\$") for name in curves], loc="outside right upper", fontsize=8)
    return figure


def write_curves(file: Path, runs: Sequence[Labelled], readouts: Collection[str] = ()) -> None:
    if file.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{file}: a plot's name ends in .png, .svg or .pdf")
    if file.is_dir():
        raise InputError(f"{file}: a folder, not a plot's file")
    if not (curves := curves_of(runs, readouts)):
        raise InputError(f"{file}: nothing to draw, as no run was scored after each of several tasks")
    with replacing(file) as draft:
        plot_curves(curves).savefig(draft, dpi=150)
