"""The picture of scores against ratings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...files import StrPath, replacing
from ...metrics import fit_logistic, srcc
from ...models.errors import InputError
from ..plain_text import printable

SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp")
_MARKERS = "o^sD"
_COLOURS = 10


def check_plot_path(path: StrPath) -> None:
    """Call it before long work."""
    if Path(path).suffix.lower() not in SUFFIXES or Path(path).is_dir():
        raise InputError(f"{path}: a plot is a file whose name ends in {', '.join(SUFFIXES)}")


def scatter_scores(
    axes: Axes,
    scores: ArrayLike,
    ratings: ArrayLike,
    *,
    title: str = "",
    kinds: Sequence[str | None] | None = None,
    logistic: int | None = None,
) -> dict[str, Artist]:
    """A dot for each image, coloured by its kind of distortion, and the fitted curve. Gives a legend's entries."""
    x, y = np.asarray(scores, dtype=float), np.asarray(ratings, dtype=float)
    labels = np.array([kind or "unlabelled" for kind in kinds or [None] * len(x)])
    if not 1 < len(set(labels)) <= _COLOURS * len(_MARKERS):
        labels = np.full(len(x), "images")
    size, alpha = (18, 0.75) if len(x) <= 500 else (7, 0.45)
    entries: dict[str, Artist] = {}
    for n, name in enumerate(sorted(set(labels))):
        chosen, marker = labels == name, _MARKERS[n // _COLOURS]
        entries[name] = axes.scatter(x[chosen], y[chosen], size, f"C{n}", marker=marker, alpha=alpha, linewidths=0)
    if logistic and (predicted := fit_logistic(x, y, logistic)) is not None:
        (curve,) = axes.plot(np.sort(x), predicted[np.argsort(x)], color="black", linewidth=1.5)
        entries[f"logistic fit, {logistic} parameters"] = curve
    correlation = srcc(x, y)
    summary = f"{len(x):,} images" + ("" if np.isnan(correlation) else f", SRCC {correlation:.3f}")
    axes.set_title(f"{printable(title)}\n{summary}".strip(), fontsize=11, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    return entries


def draw_scores(
    scores: Sequence[float],
    ratings: Sequence[float],
    *,
    title: str = "",
    kinds: Sequence[str | None] | None = None,
    logistic: int = 4,
) -> Figure:
    """One set's plot, with its legend."""
    figure = Figure(figsize=(6, 5), dpi=130, layout="constrained")
    axes = figure.add_subplot(xlabel="Model's score", ylabel="Rating, on the scale 1 (bad) to 5 (excellent)")
    entries = scatter_scores(axes, scores, ratings, title=title, kinds=kinds, logistic=logistic)
    handles, shown = list(entries.values()), [printable(name)[:40] for name in entries]
    if len(axes.collections) > 1:
        figure.set_figwidth(8)
        legend = figure.legend(handles, shown, loc="outside right center", fontsize=8, frameon=False)
    else:
        legend = axes.legend(handles, shown, loc="upper left", fontsize=8, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def plot_scores(
    path: StrPath,
    scores: Sequence[float],
    ratings: Sequence[float],
    *,
    title: str = "",
    kinds: Sequence[str | None] | None = None,
    logistic: int = 4,
) -> None:
    check_plot_path(path)
    with replacing(path) as draft:
        draw_scores(scores, ratings, title=title, kinds=kinds, logistic=logistic).savefig(draft)
