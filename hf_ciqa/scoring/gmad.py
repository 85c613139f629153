"""The group maximum differentiation competition (Ma et al., 2016), as LIQE's paper uses it.

Among images that the defending model rates alike, the attacking one picks the two that it rates furthest apart. One
of the models is then wrong, and a look at the pair tells which.
"""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np


class Pair(NamedTuple):
    """`level` is 0 for the defender's lowest scores. `worse` and `better` index images, in the attacker's order."""

    level: int
    worse: int
    better: int


class Round(NamedTuple):
    """Each of `pairs` has its `level`, from 1, and the `path` and two scores of its `worse` and `better` image."""

    defender: str
    attacker: str
    pairs: list[dict[str, Any]]


def competition(scores: Mapping[str, Mapping[str, float]], *, levels: int, pairs: int, tolerance: float) -> list[Round]:
    """Let each model defend against the other. `scores` holds, under a model's name, its score for each path."""
    rounds = []
    for defender, attacker in permutations(scores, 2):
        images: list[dict[str, Any]] = [
            {"path": path, "defender_score": score, "attacker_score": scores[attacker][path]}
            for path, score in scores[defender].items()
            if path in scores[attacker]
        ]
        defended, attacked = ([image[role] for image in images] for role in ("defender_score", "attacker_score"))
        found = gmad_pairs(defended, attacked, levels=levels, pairs=pairs, tolerance=tolerance)
        chosen = [{"level": level + 1, "worse": images[low], "better": images[high]} for level, low, high in found]
        rounds.append(Round(defender, attacker, chosen))
    return rounds


def gmad_pairs(
    defender: Sequence[float], attacker: Sequence[float], *, levels: int, pairs: int, tolerance: float
) -> list[Pair]:
    """Split the defender's ranking into `levels` equal parts, and find the `pairs` widest disjoint pairs in each.

    The defender's two scores differ by at most `tolerance`, and the attacker's by more.
    """
    defended, attacked = np.asarray(defender, dtype=float), np.asarray(attacker, dtype=float)
    # Scores are rounded decimals, whose differences are not exact in binary.
    tolerance += 1e-9
    found = []
    for level, members in enumerate(np.array_split(np.argsort(defended, kind="stable"), levels)):
        for _ in range(pairs):
            gap, worse, better = _widest(defended[members], attacked[members], tolerance)
            if gap <= tolerance:
                break
            found.append(Pair(level, int(members[worse]), int(members[better])))
            members = np.delete(members, [worse, better])
    return found


def _widest(ascending: np.ndarray, attacked: np.ndarray, tolerance: float) -> tuple[float, int, int]:
    """Find the pair with the widest gap in attacker scores, by sliding a window of `tolerance` over the defender's."""
    widest = (0.0, 0, 0)
    for start, end in enumerate(np.searchsorted(ascending, ascending + tolerance, side="right")):
        window = attacked[start:end]
        low, high = int(window.argmin()), int(window.argmax())
        if window[high] - window[low] > widest[0]:
            widest = (float(window[high] - window[low]), start + low, start + high)
    return widest
