"""The statistics of a comparison. A difference is always B minus A."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from ...metrics import Vector, holm, t_test
from ...models.errors import InputError
from .pairing import pair_by_name
from .sets import ScoredSet

FORMAT_VERSION = 1
LEVEL = 0.05
PAIRS_AT_EACH_END = 6
_NO_DISTORTION = "none"
# Scores are stored with four decimals, and two equal changes must not differ by a rounding error.
_DECIMALS = 9

Places = NDArray[np.intp]


@dataclass
class Comparison:
    a: ScoredSet
    b: ScoredSet
    #: The indices of the compared pictures on each side. If they are paired, both are in the order of the pairs.
    used_a: Places
    used_b: Places
    #: What `--format json` prints.
    figures: dict[str, Any]


def compare_sets(a: ScoredSet, b: ScoredSet, *, paired: bool | None = None, margin: float = 0) -> Comparison:
    """Compare two sets. By default they are paired if over half of the smaller set's names are in the other."""
    named = np.array([] if paired is False else pair_by_name(a.names, b.names), dtype=np.intp).reshape(-1, 2)
    pairs = named[a.is_scored[named[:, 0]] & b.is_scored[named[:, 1]]]
    notes = [*a.notes, *b.notes]
    if paired and not len(pairs):
        raise InputError(
            f"{a.source} and {b.source}: no two scored pictures have the same name, so --paired finds none"
        )
    if paired is None:
        paired = len(pairs) > 0 and 2 * len(named) > min(len(a.paths), len(b.paths))
        if len(pairs) and not paired:
            notes.append(f"only {len(named):,} names match, so the whole sets are compared; --paired compares those")
    used_a, used_b = pairs.T if paired else (np.flatnonzero(a.is_scored), np.flatnonzero(b.is_scored))
    sides = {"a": _summary(a, used_a), "b": _summary(b, used_b)}
    notes += [_of_the_unpaired(side) for side in sides.values() if side["unpaired"]]
    test = (_paired_test if paired else _unpaired_test)(a.scores[used_a], b.scores[used_b])
    figures = {
        "format_version": FORMAT_VERSION,
        **sides,
        "paired": paired,
        "pairs": len(pairs) if paired else 0,
        **test,
        "margin": margin,
        "significant_drop": _is_significant(test["p_value"]) and test["interval"][1] < -margin,
        "more_failures": _has_more_failures(a, b),
        "distortions": _distortions(a, used_a, b, used_b, paired),
        **_changed_most(a, b, pairs if paired else pairs[:0]),
        "notes": notes,
    }
    return Comparison(a, b, used_a, used_b, figures)


def _is_significant(p_value: float | None) -> bool:
    return p_value is not None and p_value < LEVEL


def _summary(side: ScoredSet, used: Places) -> dict[str, Any]:
    scores, others = side.scores[used], np.delete(side.scores, used)
    unpaired = others[~np.isnan(others)]
    return {
        "source": side.source,
        "compared": len(used),
        "mean": float(scores.mean()),
        "median": float(np.median(scores)),
        "lowest": float(scores.min()),
        "failed": len(others) - len(unpaired),
        "unpaired": len(unpaired),
        "unpaired_mean": float(unpaired.mean()) if len(unpaired) else None,
    }


def _of_the_unpaired(side: dict[str, Any]) -> str:
    return (
        f"{side['source']}: {side['unpaired']:,} pictures (mean {side['unpaired_mean']:.2f}) have no scored partner "
        "and are left out; --unpaired compares all. If a threshold filtered the other set, the result is biased"
    )


def _untested(difference: float) -> dict[str, Any]:
    return {"difference": difference, "interval": None, "p_value": None}


def _paired_test(a: Vector, b: Vector) -> dict[str, Any]:
    """The paired t test, and the shares of the pairs that B wins, ties and loses."""
    changes = (b - a).round(_DECIMALS)
    count, difference = len(changes), float(changes.mean())
    test = t_test(difference, float(stats.sem(changes)), count - 1) if count > 1 else _untested(difference)
    if count > 1 and difference and not np.ptp(changes):
        # The t test is undefined where all changes are equal. This is the chance that all have the same sign.
        test["p_value"] = 2.0 ** (1 - count)
    return test | _shares(int((changes > 0).sum()), int((changes < 0).sum()), count)


def _unpaired_test(a: Vector, b: Vector) -> dict[str, Any]:
    """Welch's t test, and B's shares of wins, ties and losses over all possible pairs."""
    difference, ranked = round(float(b.mean() - a.mean()), _DECIMALS), np.sort(a)
    wins, losses = np.searchsorted(ranked, b, "left").sum(), (len(a) - np.searchsorted(ranked, b, "right")).sum()
    shares = _shares(int(wins), int(losses), len(a) * len(b))
    if min(len(a), len(b)) < 2:
        return _untested(difference) | shares
    of_a, of_b = (float(each.var(ddof=1)) / len(each) for each in (a, b))
    denominator = of_a**2 / (len(a) - 1) + of_b**2 / (len(b) - 1)
    degrees = (of_a + of_b) ** 2 / denominator if denominator else len(a) + len(b) - 2
    return t_test(difference, math.sqrt(of_a + of_b), degrees) | shares


def _shares(wins: int, losses: int, count: int) -> dict[str, float]:
    return {"wins": wins / count, "ties": (count - wins - losses) / count, "losses": losses / count}


def _fisher(in_a: int, of_a: int, in_b: int, of_b: int) -> float:
    return float(stats.fisher_exact([[in_a, of_a - in_a], [in_b, of_b - in_b]]).pvalue)


def _has_more_failures(a: ScoredSet, b: ScoredSet) -> bool:
    """Whether B has significantly more unreadable files, which is a regression whatever the scores are."""
    (in_a, of_a), (in_b, of_b) = ((int(np.isnan(side.scores).sum()), len(side.scores)) for side in (a, b))
    return in_b * of_a > in_a * of_b and _is_significant(_fisher(in_a, of_a, in_b, of_b))


def _distortions(a: ScoredSet, used_a: Places, b: ScoredSet, used_b: Places, paired: bool) -> list[dict[str, Any]]:
    """The distortions that are more common in B, with Holm-adjusted p-values from McNemar's or Fisher's test."""
    first, second = [a.distortions[place] for place in used_a], [b.distortions[place] for place in used_b]
    if None in first or None in second:
        return []
    in_a, in_b = Counter(first), Counter(second)
    in_both = Counter(old for old, new in zip(first, second, strict=True) if old == new) if paired else None

    def p_value(kind: str) -> float:
        if in_both is None:
            return _fisher(in_a[kind], len(first), in_b[kind], len(second))
        lost, gained = in_a[kind] - in_both[kind], in_b[kind] - in_both[kind]
        return float(stats.binomtest(gained, lost + gained).pvalue) if lost + gained else 1.0

    kinds = sorted(kind for kind in in_a | in_b if kind and kind != _NO_DISTORTION)
    risen: list[dict[str, Any]] = [
        {"distortion": kind, "a": in_a[kind] / len(first), "b": in_b[kind] / len(second), "p_value": adjusted}
        for kind, adjusted in zip(kinds, holm([p_value(kind) for kind in kinds]), strict=True)
        if in_b[kind] * len(first) > in_a[kind] * len(second)
    ]
    return sorted(risen, key=lambda each: each["a"] - each["b"])


def _changed_most(a: ScoredSet, b: ScoredSet, pairs: Places) -> dict[str, list[dict[str, Any]]]:
    changes = (b.scores[pairs[:, 1]] - a.scores[pairs[:, 0]]).round(_DECIMALS)

    def largest(sign: int) -> list[dict[str, Any]]:
        order = np.argsort(-sign * changes, kind="stable")[:PAIRS_AT_EACH_END]
        return [
            {"a": described(a, pairs[n, 0]), "b": described(b, pairs[n, 1]), "difference": float(changes[n])}
            for n in order
            if sign * changes[n] > 0
        ]

    return {"largest_drops": largest(-1), "largest_gains": largest(1)}


def described(side: ScoredSet, place: int) -> dict[str, Any]:
    return {"path": side.paths[place], "score": float(side.scores[place]), "distortion": side.distortions[place]}
