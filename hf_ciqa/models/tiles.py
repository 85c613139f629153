"""Chooses the few tiles of a picture that the detail head inspects."""

import numpy as np

from .crops import Corner

# The last tile has less texture than this fraction of the cells, since noise and banding show in smooth areas.
_LAST_TILE_RANK = (3, 5)


def chosen_ranks(cells: int, count: int) -> list[int]:
    """The ranks of the chosen cells, from most to least textured. Most are near the start.

    >>> chosen_ranks(108, 4), chosen_ranks(4, 4)
    ([0, 7, 28, 64], [0, 1, 2, 3])
    """
    numerator, denominator = rank_fraction(count)
    return [min(max((cells - 1) * place**2 * numerator // denominator, place), cells - 1) for place in range(count)]


def rank_fraction(count: int) -> tuple[int, int]:
    return _LAST_TILE_RANK[0], _LAST_TILE_RANK[1] * max(count - 1, 1) ** 2


def detail_corners(green: np.ndarray, side: int, count: int) -> list[Corner]:
    """The top left corners of `count` cells of a centred grid over a picture's 8-bit green channel, (height, width).

    Only integer arithmetic is used, so that every device and ONNX choose the same cells.
    """
    rows, columns = (length // side for length in green.shape)
    top, left = (length % side // 2 for length in green.shape)
    cells = green[top : top + rows * side, left : left + columns * side].reshape(rows, side, columns, side)
    lattice = cells[:, :-1:2, :, :-1:2].astype(np.int16)
    steps = np.abs(cells[:, 1::2, :, :-1:2] - lattice) + np.abs(cells[:, :-1:2, :, 1::2] - lattice)
    order = np.argsort(-steps.sum(1, np.int32).sum(2).ravel(), stable=True).tolist()
    places = (divmod(order[rank], columns) for rank in chosen_ranks(rows * columns, count))
    return [(top + row * side, left + column * side) for row, column in places]
