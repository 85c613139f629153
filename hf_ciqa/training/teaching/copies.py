"""Finding copies of one picture by their content, which survives re-encoding, resizing, mirroring and turning."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from PIL import Image
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import NearestNeighbors

from ...models.images import decode, open_image

_SIDE = 16
_LEAST_CONTRAST = 16  # grey levels; in a flat picture, compression errors would otherwise count as content
_MOST_DIFFERENCE = 0.15  # root mean square, in standard deviations of the thumbnail


def thumbnail(source: Any) -> np.ndarray:
    """A small grey square, with a mean of zero and at most unit contrast."""
    with open_image(source) as opened:
        picture = decode(opened, shorter_side=16 * _SIDE, release=True)
        grey = np.asarray(picture.convert("F").resize((_SIDE, _SIDE), Image.Resampling.BILINEAR))
    return (grey - grey.mean()) / max(grey.std(), _LEAST_CONTRAST)


def copy_groups(thumbnails: Sequence[np.ndarray]) -> list[int]:
    """A number for each picture, which its copies share.

    >>> picture, other = np.random.default_rng(0).normal(size=(2, 16, 16))
    >>> copy_groups([picture, other, picture + 0.05 * other, other[:, ::-1]])
    [0, 1, 0, 1]
    """
    squares = np.stack(thumbnails)
    index = NearestNeighbors(radius=_MOST_DIFFERENCE * _SIDE).fit(squares.reshape(len(squares), -1))
    turned = (np.rot90(each, turns, axes=(1, 2)) for each in (squares, squares[:, ::-1]) for turns in range(4))
    links = sum(index.radius_neighbors_graph(each.reshape(len(each), -1)) for each in turned)
    return connected_components(links, directed=False)[1].tolist()


def linked_groups(first: Sequence[Hashable], second: Sequence[Hashable]) -> list[int]:
    """A number for each item, shared by items that are linked through equal labels of either kind.

    >>> linked_groups("aabcd", "vwwxy")
    [0, 0, 0, 1, 2]
    """
    groups = DisjointSet(range(len(first)))
    for labels in (first, second):
        earliest: dict[Hashable, int] = {}
        for index, label in enumerate(labels):
            groups.merge(earliest.setdefault(label, index), index)
    numbers: dict[int, int] = {}
    return [numbers.setdefault(groups[index], len(numbers)) for index in range(len(first))]
