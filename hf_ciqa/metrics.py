"""Correlations between scores and ratings, and the continual learning indices that are built on them."""

import math
import warnings
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special, stats

from .models.errors import InputError

Vector = NDArray[np.float64]
#: For each image, the reference or prompt that it shares with others, if any.
Groups = Sequence[str | None] | None
BOOTSTRAP_DRAWS = 1000
_FEWEST_FOR_A_TEST = 5
# Fisher's z is infinite at ±1.
_NEARLY_ONE = 1 - 1e-7


def _paired(a: ArrayLike, b: ArrayLike) -> tuple[Vector, Vector]:
    x, y = np.asarray(a, dtype=np.float64).ravel(), np.asarray(b, dtype=np.float64).ravel()
    if len(x) != len(y):
        raise InputError(f"{len(x)} scores cannot be compared with {len(y)} ratings")
    return x, y


def _why_undefined(scores: Vector, ratings: Vector) -> str | None:
    if len(scores) < 2:
        return "there are fewer than 2 images"
    for name, values in (("scores", scores), ("ratings", ratings)):
        if not np.isfinite(values).all():
            return f"some {name} are not finite"
        if values.min() == values.max():
            return f"all {name} are equal"
    return None


def srcc(a: ArrayLike, b: ArrayLike) -> float:
    """Spearman's rank correlation; NaN where it is undefined, as for constant values.

        SRCC = Pearson's correlation of the ranks; without ties, 1 − 6 Σ d² / (n (n² − 1)) for differences d in rank

    Shapes: `a` (n,) and `b` (n,) give a number.

    >>> round(srcc([1, 2, 3, 4], [10, 30, 20, 40]), 3)
    0.8
    """
    x, y = _paired(a, b)
    return math.nan if _why_undefined(x, y) else float(stats.spearmanr(x, y).statistic)


def _logistic4(x: Vector, top: float, bottom: float, centre: float, width: float) -> Vector:
    return bottom + (top - bottom) * special.expit((x - centre) / abs(width))


def _logistic5(x: Vector, height: float, rate: float, centre: float, slope: float, offset: float) -> Vector:
    return height * (special.expit(rate * (x - centre)) - 0.5) + slope * x + offset


def fit_logistic(scores: ArrayLike, ratings: ArrayLike, parameters: int = 4) -> Vector | None:
    """The ratings that a least-squares logistic curve predicts from the scores; None if no curve can be fitted.

        Four parameters: b₂ + (b₁ − b₂) / (1 + exp(−(x − b₃) / |b₄|))
        Five: β₁ (½ − 1 / (1 + exp(β₂ (x − β₃)))) + β₄ x + β₅

    Shapes: `scores` (n,) and `ratings` (n,), with n above the number of parameters, give (n,).

    >>> fit_logistic([1, 2, 3, 4, 5], [10, 20, 50, 80, 90]).round().tolist()
    [10.0, 20.0, 50.0, 80.0, 90.0]
    """
    _check_logistic(parameters)
    x, y = _paired(scores, ratings)
    if len(x) <= parameters or _why_undefined(x, y):
        return None
    # Standardising does not change the fitted curve, and makes the optimiser converge more reliably.
    u, v = stats.zscore(x), stats.zscore(y)
    slope = float(np.mean(u * v))
    curve: Any = _logistic4 if parameters == 4 else _logistic5
    low, high = (v.min(), v.max()) if slope >= 0 else (v.max(), v.min())
    # The second start is the straight line, which either curve can only improve on.
    starts: dict[int, list[tuple[float, ...]]] = {
        4: [(high, low, 0, 1), (100 * slope, -100 * slope, 0, 50)],
        5: [(high - low, 1, 0, 0, 0), (0, 1, 0, slope, 0)],
    }
    with np.errstate(all="ignore"):
        fits = [
            optimize.least_squares(lambda b: curve(u, *b) - v, start, method="lm", max_nfev=2000)
            for start in starts[parameters]
        ]
    # On linear data the parameters diverge while the curve converges, so reaching the step limit is not a failure.
    best = min((fit for fit in fits if np.isfinite(fit.cost)), key=lambda fit: fit.cost, default=None)
    if best is None or np.ptp(predicted := curve(u, *best.x)) < 1e-9:
        return None
    return np.asarray(predicted * y.std() + y.mean())


def _check_logistic(parameters: int) -> None:
    if parameters not in (4, 5):
        raise InputError(f"the logistic curve has 4 or 5 parameters, not {parameters}")


def _units(groups: Groups, count: int) -> NDArray[np.intp]:
    """Number the resampling units from 0. Each group is a unit, and so is each image that has no group.

    A single group cannot be resampled, so its images are.
    """
    if groups is not None and len(groups) != count:
        raise InputError(f"{len(groups)} groups cannot be those of {count} images")
    numbers: dict[str | int, int] = {}
    units = [numbers.setdefault(group or index, len(numbers)) for index, group in enumerate(groups or ())]
    return np.array(units) if len(numbers) > 1 else np.arange(count)


def _resampled_srcc(scores: Sequence[Vector], ratings: Vector, units: NDArray[np.intp]) -> Vector:
    """The SRCC of each row of `scores` over the same seeded resamples, as (draws, rows); NaN where undefined."""
    generator, count = np.random.default_rng(0), units.max() + 1
    levels = [np.unique(values, return_inverse=True)[1] for values in (ratings, *scores)]
    draws = np.full((BOOTSTRAP_DRAWS, len(scores)), math.nan)
    for draw in draws:
        # A resample is a count for each image, so its ranks follow from running sums, with no sorting.
        counts = np.bincount(generator.integers(count, size=count), minlength=count)[units]
        ranks = []
        for level in levels:
            tied = np.bincount(level, weights=counts)
            ranks.append((tied.cumsum() - tied / 2 - counts.sum() / 2)[level])
        for index, own in enumerate(ranks[1:]):
            if norm := math.sqrt((counts @ own**2) * (counts @ ranks[0] ** 2)):
                draw[index] = counts @ (own * ranks[0]) / norm
    return draws


def _standard_error(draws: Vector, count: int) -> float:
    """Resampling `count` units understates the variance by the factor (count − 1) / count."""
    return float(np.std(draws, ddof=1) * math.sqrt(count / (count - 1)))


def _srcc_interval(x: Vector, y: Vector, groups: Groups) -> list[float] | None:
    units = _units(groups, len(x))
    count, draws = units.max() + 1, _resampled_srcc([x], y, units)
    draws = draws[~np.isnan(draws)]
    if len(x) < 3 or len(draws) < 2:
        return None
    if count == len(x):
        return np.percentile(draws, [2.5, 97.5]).tolist()
    # A test set may have only five references, and percentiles of so few are too narrow. Student's t allows for that.
    centre, *resampled = np.arctanh(np.clip([srcc(x, y), *draws], -_NEARLY_ONE, _NEARLY_ONE))
    half_width = stats.t.ppf(0.975, count - 1) * _standard_error(np.array(resampled), count)
    return np.tanh([centre - half_width, centre + half_width]).round(6).tolist()


def t_test(difference: float, standard_error: float, degrees: float) -> dict[str, Any]:
    """A `difference` with its 95% `interval` and its two-sided `p_value`, by Student's t distribution.

        interval = difference ± t(0.975, degrees) × standard error

    Shapes: three numbers give a number for each figure, and two for the interval.

    >>> found = t_test(0.5, 0.25, 10)
    >>> [round(value, 3) for value in (*found["interval"], found["p_value"])]
    [-0.057, 1.057, 0.073]
    """
    half_width = float(stats.t.ppf(0.975, degrees) * standard_error)
    p_value = 2 * stats.t.sf(abs(difference) / standard_error, degrees) if standard_error else difference == 0
    interval = [difference - half_width, difference + half_width]
    return {"difference": difference, "interval": interval, "p_value": float(p_value)}


def holm(p_values: Sequence[float]) -> list[float]:
    """P-values adjusted for making several tests at once, by Holm's method.

        The i-th smallest of m is multiplied by m − i + 1, and raised to the one before it if that is larger.

    Shapes: `p_values` (m,) give (m,), in the same order.

    >>> holm([0.04, 0.01, 0.03])
    [0.06, 0.03, 0.06]
    """
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return list(map(float, adjusted.clip(max=1)))


def srcc_differences(scores: Sequence[ArrayLike], ratings: ArrayLike, groups: Groups = None) -> list[dict[str, Any]]:
    """A paired bootstrap test for each two rows of `scores`, in the order of `itertools.combinations`.

    All rows are measured on the same resamples, in which the images of a group are drawn together. What is undefined
    is None.

        difference = SRCC(first) − SRCC(second), in a t test with the bootstrap's standard error, for G groups
        (or images) with G − 1 degrees of freedom

    Shapes: `scores` (k, n), `ratings` (n,) and `groups` (n,) give k (k − 1) / 2 results of `t_test`.

    >>> (found,) = srcc_differences([[1, 2, 3, 4, 5], [2, 1, 3, 4, 5]], [10, 20, 50, 80, 90])
    >>> round(found["difference"], 2), found["p_value"] > 0.05
    (0.1, True)
    """
    rows, y = [_paired(row, ratings)[0] for row in scores], np.asarray(ratings, dtype=np.float64)
    units, observed = _units(groups, len(y)), [srcc(row, y) for row in rows]
    draws = _resampled_srcc(rows, y, units)
    results = []
    for first, second in combinations(range(len(rows)), 2):
        difference, resampled = observed[first] - observed[second], draws[:, first] - draws[:, second]
        resampled = resampled[~np.isnan(resampled)]
        if math.isnan(difference) or len(y) < _FEWEST_FOR_A_TEST or len(resampled) < 2:
            results.append({"difference": _mean([difference]), "interval": None, "p_value": None})
        else:
            results.append(t_test(difference, _standard_error(resampled, units.max() + 1), units.max()))
    return results


def correlations(
    scores: ArrayLike, ratings: ArrayLike, logistic: int = 4, bootstrap: bool = True, groups: Groups = None
) -> dict[str, Any]:
    """SRCC and KRCC, and PLCC and RMSE after a logistic fit f. What is undefined is None, and `note` says why.

        KRCC = Kendall's τ-b; without ties, (concordant pairs − discordant pairs) / all pairs
        PLCC = Pearson's correlation of f(scores) and ratings
        RMSE = √mean((f(scores) − ratings)²)

    Shapes: `scores` (n,) and `ratings` (n,) give a number for each figure, and two for the 95% `srcc_interval`.
    Its bootstrap draws the images that share a name in `groups` (n,) together.

    >>> found = correlations([1, 2, 3, 4, 5], [10, 20, 50, 80, 90], bootstrap=False)
    >>> {name: round(found[name], 2) for name in ("srcc", "krcc", "plcc", "rmse")}
    {'srcc': 1.0, 'krcc': 1.0, 'plcc': 1.0, 'rmse': 0.0}
    """
    _check_logistic(logistic)
    x, y = _paired(scores, ratings)
    result: dict[str, Any] = {"n": len(x), **dict.fromkeys(("srcc", "plcc", "krcc", "rmse", "srcc_interval", "note"))}
    if cause := _why_undefined(x, y):
        return result | {"note": f"no correlation is defined: {cause}"}
    result["srcc"], result["krcc"] = srcc(x, y), float(stats.kendalltau(x, y).statistic)
    if bootstrap:
        result["srcc_interval"] = _srcc_interval(x, y, groups)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        predicted = fit_logistic(x, y, logistic)
    if predicted is None:
        cause = f"it needs more than {logistic} images" if len(x) <= logistic else "it found no rising or falling curve"
        return result | {"note": f"the logistic fit failed, so there is no PLCC or RMSE: {cause}"}
    rmse = math.sqrt(np.mean((predicted - y) ** 2))
    return result | {"plcc": float(stats.pearsonr(predicted, y).statistic), "rmse": rmse}


def continual_indices(
    srcc_matrix: Sequence[Sequence[float | None]], stability_matrix: Sequence[Sequence[float | None]]
) -> dict[str, Any]:
    """LwF-KG's Eq. 3 to 7. An index that rests on an undefined correlation is None.

    `srcc_matrix[t][k]` compares the model after task t with the ratings of task k. `stability_matrix[t][k]`, for k < t,
    compares it with model k on task k.

        PI_t = srcc[t][t]        SI_t = mean of stability[t][k] over k < t, and 1 for the first task
        PSI_t = (PI_t + SI_t) / 2        mPI, mSI and mPSI are means over t; mSRCC is the mean of the last row of srcc

    Shapes: both matrices have a row for each of T tasks; entries past the diagonal are not read. `PSI` is (T,).

    >>> continual_indices([[1.0], [0.25, 0.5]], [[], [0.5]])
    {'mSRCC': 0.375, 'mPI': 0.75, 'mSI': 0.75, 'mPSI': 0.75, 'PSI': [1.0, 0.5]}
    """
    if (
        not len(srcc_matrix) == len(stability_matrix) > 0
        or any(len(row) <= t for t, row in enumerate(srcc_matrix))
        or any(len(row) < t for t, row in enumerate(stability_matrix))
    ):
        raise InputError("both matrices need a row for each task, with an entry for each task learned by then")
    plasticity = [row[t] for t, row in enumerate(srcc_matrix)]
    stability = [_mean(row[:t]) if t else 1.0 for t, row in enumerate(stability_matrix)]
    trade_off = [_mean(pair) for pair in zip(plasticity, stability, strict=True)]
    return {
        "mSRCC": _mean(srcc_matrix[-1][: len(srcc_matrix)]),
        "mPI": _mean(plasticity),
        "mSI": _mean(stability),
        "mPSI": _mean(trade_off),
        "PSI": trade_off,
    }


def lifelong_indices(rows: Sequence[Mapping[str, float | None]]) -> dict[str, Any]:
    """LIQA's correlation and forgetting indices, from the SRCC of each type k seen so far after each task t.

        C_t = mean over k of |SRCC_tk|
        F_t = mean over earlier types k of (the largest |SRCC_sk| for s < t) − |SRCC_tk|

    The first task has nothing to forget: its entry is 0, and stays out of the mean.

    Shapes: `rows` has a mapping for each of T tasks. `correlation` and `forgetting` are (T,).

    >>> lifelong_indices([{"blur": 0.75}, {"blur": 0.5, "noise": -1.0}])
    {'correlation': [0.75, 0.75], 'forgetting': [0.0, 0.25], 'mean_correlation': 0.75, 'mean_forgetting': 0.25}
    """
    if not rows or not all(rows):
        raise InputError("the indices need at least one task, and an SRCC for at least one type after each")
    best: dict[str, float] = {}
    correlation, forgetting = [], []
    for task, row in enumerate(rows):
        if absent := best.keys() - row.keys():
            raise InputError(f"after task {task} there is no SRCC for the earlier type {min(absent)!r}")
        now = {kind: math.nan if value is None else abs(value) for kind, value in row.items()}
        correlation.append(_mean(list(now.values())))
        forgetting.append(_mean([best[kind] - now[kind] for kind in best]) if best else 0.0)
        best = {kind: float(np.fmax(value, best.get(kind, value))) for kind, value in now.items()}
    return {
        "correlation": correlation,
        "forgetting": forgetting,
        "mean_correlation": _mean(correlation),
        "mean_forgetting": _mean(forgetting[1:] or forgetting),
    }


def _mean(values: Sequence[float | None]) -> float | None:
    mean = float(np.array(values, dtype=np.float64).mean())
    return mean if math.isfinite(mean) else None


def coral_distance(features_a: ArrayLike, features_b: ArrayLike) -> float:
    """How far apart the covariances of two sets of features are.

        ‖Cov(A) − Cov(B)‖² / 4d², in the Frobenius norm

    Shapes: `features_a` (n, d) and `features_b` (m, d) give a number.

    >>> coral_distance([[0.0], [2.0]], [[5.0], [5.0]])
    1.0
    """
    a, b = np.asarray(features_a, dtype=np.float64), np.asarray(features_b, dtype=np.float64)
    if a.ndim != 2 or b.ndim != 2 or a.shape[1] != b.shape[1] or min(len(a), len(b)) < 2:
        raise InputError(f"CORAL needs features of one width for at least 2 images each, not {a.shape} and {b.shape}")
    return float(np.sum((np.cov(a, rowvar=False) - np.cov(b, rowvar=False)) ** 2) / (4 * a.shape[1] ** 2))
