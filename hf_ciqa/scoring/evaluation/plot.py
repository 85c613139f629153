"""The picture of scores against ratings."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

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
_RATINGS_AXIS = "Rating, on the scale 1 (bad) to 5 (excellent)"


def check_plot_path(path: StrPath) -> None:
    """Reject an unsupported file name. Call this before any slow work."""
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
    """Plot a dot for each image, coloured by distortion, and the fitted curve. Returns the legend's entries."""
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
    axes = figure.add_subplot(xlabel="Model's score", ylabel=_RATINGS_AXIS)
    entries = scatter_scores(axes, scores, ratings, title=title, kinds=kinds, logistic=logistic)
    if len(axes.collections) > 1:
        figure.set_figwidth(8)
        _add_legend(figure, entries, "outside right center")
    else:
        _add_legend(axes, entries, "upper left")
    return figure


def plot_scores(path: StrPath, columns: Mapping[str, Mapping[str, list[Any]]], data_title: str, logistic: int) -> None:
    """`columns` has the `scored_columns` of each source of scores."""
    check_plot_path(path)
    titled = [(f"{Path(name).name} on {data_title}", own) for name, own in columns.items()]
    if len(titled) == 1:
        ((title, own),) = titled
        figure = draw_scores(own["predicted"], own["score"], title=title, kinds=own["distortion"], logistic=logistic)
    else:
        figure = _draw_panels(titled, logistic)
    with replacing(path) as draft:
        figure.savefig(draft)


def _draw_panels(titled: list[tuple[str, Mapping[str, list[Any]]]], logistic: int) -> Figure:
    across = min(len(titled), 3)
    down = math.ceil(len(titled) / across)
    figure = Figure(figsize=(4.5 * across + 2, 4 * down), dpi=130, layout="constrained")
    figure.supylabel(_RATINGS_AXIS, fontsize=10)
    entries: dict[str, Artist] = {}
    for place, (title, own) in enumerate(titled, 1):
        axes = figure.add_subplot(down, across, place, xlabel="Score")
        kinds = own["distortion"]
        entries |= scatter_scores(axes, own["predicted"], own["score"], title=title, kinds=kinds, logistic=logistic)
    _add_legend(figure, entries, "outside right center")
    return figure


def _add_legend(owner: Figure | Axes, entries: dict[str, Artist], place: Any) -> None:
    shown = [printable(name)[:40] for name in entries]
    for text in owner.legend(list(entries.values()), shown, loc=place, fontsize=8, frameon=False).get_texts():
        text.set_parse_math(False)
