"""Which picture to ask about next."""

from collections.abc import Sequence

import numpy as np

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def even_order(count: int, seed: int) -> list[int]:
    """Order the indices up to `count` so that every prefix of the order covers the whole range evenly.

    Files that are sorted by name are grouped by subfolder, day and burst, so this samples each group in proportion.

    >>> sorted({index // 1000 for index in even_order(10_000, seed=0)[:20]})
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    """
    return np.argsort((np.arange(count) * _GOLDEN_RATIO + np.random.default_rng(seed).random()) % 1).tolist()


def _squared_distances(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.square(rows).sum(1)[:, None] + np.square(columns).sum(1) - 2 * rows @ columns.T


def best_new_centre(candidates: Sequence[np.ndarray], centres: Sequence[np.ndarray]) -> int:
    """The candidate that, as one more centre, most lowers the K-means cost of all the candidates.

    That is a typical picture of a kind that no centre stands for yet. The farthest point would be a lone oddity, whose
    rating says little about any other picture.

    >>> best_new_centre(np.array([[0.0], [1], [9], [10], [11], [-12]]), centres=np.array([[0.5]]))
    3
    """
    mean = np.mean(candidates, axis=0)  # Far from the origin, the products would round the distances away.
    points = np.stack(candidates) - mean
    distances = _squared_distances(points, points)
    if len(centres):
        distances = np.minimum(distances, _squared_distances(points, np.stack(centres) - mean).min(1))
    return int(distances.sum(1).argmin())
