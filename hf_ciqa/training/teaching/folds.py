"""Folds for cross-validation."""

from collections.abc import Hashable, Sequence

import numpy as np


def stratified_folds(ratings: Sequence[float], groups: Sequence[Hashable], count: int, seed: int) -> list[list[int]]:
    """The indices of each of at most `count` folds. No group is divided, and each fold spans the range of the ratings.

    A fold of good pictures alone would be scored by a model that expects worse ones, which understates the agreement.

    >>> [sorted(rating // 4 for rating in fold) for fold in stratified_folds(range(12), "abcdefghijkl", 4, seed=0)]
    [[0, 1, 2], [0, 1, 2], [0, 1, 2], [0, 1, 2]]
    """
    members: dict[Hashable, list[int]] = {}
    for index, group in enumerate(groups):
        members.setdefault(group, []).append(index)
    rng = np.random.default_rng(seed)
    units = list(members.values())
    ordered = sorted(
        (units[each] for each in rng.permutation(len(units))), key=lambda u: np.mean([ratings[i] for i in u])
    )
    folds: list[list[int]] = [[] for _ in range(min(count, len(units)))]
    for start in range(0, len(ordered), len(folds)):
        for place, unit in zip(rng.permutation(len(folds)), ordered[start : start + len(folds)], strict=False):
            folds[place] += unit
    return [sorted(fold) for fold in folds]
