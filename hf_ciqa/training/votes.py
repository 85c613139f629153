"""How well Gaussian, Gamma and Weibull curves fit real votes (SFUDA's Table I)."""

import csv
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from ..data.tables.ratings import is_footer
from ..files import StrPath
from ..models.errors import InputError
from ..text_encoding import read_text
from .reports.tables import markdown

_LEVELS = np.arange(1.0, 6.0)
_SMALLEST_SPREAD = 0.05
_WEIBULL_SHAPES = np.geomspace(200, 0.5, 2000)


def read_votes(file: StrPath) -> np.ndarray:
    """KonIQ-10k's columns c1 to c5, as shares: (images, 5)."""
    try:
        lines = read_text(file).splitlines()
        rows = csv.DictReader(line for line in lines if line.strip(", ") and not is_footer(line.partition(",")[0]))
        votes = np.array([[float(row[f"c{level}"]) for level in range(1, 6)] for row in rows])
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from error
    except (KeyError, ValueError, TypeError, csv.Error) as error:
        raise InputError(f"{file}: not KonIQ-10k's table, with numbers in the columns c1 to c5") from error
    if not len(votes) or not (np.isfinite(votes).all() and (votes.sum(1) > 0).all()):
        raise InputError(f"{file}: needs at least one image, and a vote for each")
    return votes / votes.sum(1, keepdims=True)


def fit_errors(shares: np.ndarray) -> dict[str, np.ndarray]:
    """Each image's RMSE from the curve with its mean and variance, read at the five levels and scaled to sum to 1."""
    mean = (shares @ _LEVELS)[:, None]
    spread = np.sqrt((shares * (_LEVELS - mean) ** 2).sum(1, keepdims=True)).clip(_SMALLEST_SPREAD)
    variation = np.sqrt(special.gamma(1 + 2 / _WEIBULL_SHAPES) / special.gamma(1 + 1 / _WEIBULL_SHAPES) ** 2 - 1)
    shape = np.interp(spread / mean, variation, _WEIBULL_SHAPES)
    curves = {
        "Gaussian": stats.norm(mean, spread),
        "Gamma": stats.gamma((mean / spread) ** 2, scale=spread**2 / mean),
        "Weibull": stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape)),
    }
    fitted = {name: special.softmax(curve.logpdf(_LEVELS), axis=1) for name, curve in curves.items()}
    return {name: np.sqrt(((each - shares) ** 2).mean(1)) for name, each in fitted.items()}


def fit_table(shares: np.ndarray) -> list[dict[str, Any]]:
    """The mean error in each half-point band of the mean rating, then over all images."""
    errors, bands = fit_errors(shares), np.floor((shares @ _LEVELS).round(9) * 2) / 2
    groups = {f"{low:.1f} to {low + 0.5:.1f}": bands == low for low in np.unique(bands)} | {"all": bands > 0}
    return [
        {"mean rating": label, "images": int(members.sum()), **{k: float(e[members].mean()) for k, e in errors.items()}}
        for label, members in groups.items()
    ]


def print_fit_table(arguments: Sequence[str]) -> list[dict[str, Any]]:
    """The command line of `recipes/sfuda/fit_votes.py`. Gives the table's rows."""
    if len(arguments) != 1 or arguments[0].startswith("-"):
        raise InputError("give one file: KonIQ-10k's koniq10k_scores_and_distributions.csv")
    rows = fit_table(read_votes(arguments[0]))
    print(markdown(rows, decimals=4))
    return rows
