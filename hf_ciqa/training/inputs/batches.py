"""Batches that follow from the seed and the step alone, so that a resumed run sees the same ones."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .examples import Example, Images

Row = tuple[Images, Example]
Draw = tuple[Sequence[Images], int]


@dataclass
class Pixels:
    """The views of the images at the places `readable` of a batch. They stay 8-bit while the batch waits its turn."""

    views: list[Any]
    readable: list[int]
    is_shared: bool  # whether other processes hold the batch's other images
    processor: Any
    device: torch.device

    @cached_property
    def inputs(self) -> Any:
        return self.processor.collate(self.views, self.device)


@dataclass
class Batch:
    """The labels of a whole batch, and either this process's share of its pixels or all its cached features."""

    rows: list[Row]
    device: torch.device
    pixels: Pixels | None = None
    cached: Tensor | None = None
    origin: "Batch | None" = None  # the batch before its unreadable images dropped out
    teacher: "Batch | None" = None  # the same pictures, as a teacher with another processor sees them

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def ratings(self) -> Tensor:
        return torch.tensor([float(example.rating) for _, example in self.rows], device=self.device)

    @cached_property
    def spreads(self) -> Tensor:
        return torch.tensor([float(example.spread) for _, example in self.rows], device=self.device)

    @cached_property
    def damages(self) -> Tensor:
        return torch.tensor([float(example.damage) for _, example in self.rows], device=self.device)

    @cached_property
    def groups(self) -> Tensor:
        """Equal for images whose ratings can be compared."""
        return self._numbered([(images.name, example.group) for images, example in self.rows])

    @cached_property
    def sets(self) -> Tensor:
        return self._numbered([images.name for images, _ in self.rows])

    def _numbered(self, keys: Sequence[object]) -> Tensor:
        numbers: dict[object, int] = {}
        return torch.tensor([numbers.setdefault(key, len(numbers)) for key in keys], device=self.device)

    @property
    def tasks(self) -> list[str]:
        return list(dict.fromkeys(images.task for images, _ in self.rows))

    def of_task(self, task: str, features: Tensor) -> tuple[Tensor, "Batch"]:
        """The features and labels of one task's images."""
        kept = [index for index, (images, _) in enumerate(self.rows) if images.task == task]
        return features[kept], Batch([self.rows[index] for index in kept], self.device)


def is_present(features: Tensor) -> Tensor:
    """(…, 1): False for the zeros that pad an image's crops. On a CPU `any` takes many times as long."""
    return torch.linalg.vector_norm(features.detach(), dim=-1, keepdim=True) != 0


@lru_cache(maxsize=64)
def _shuffled(size: int, seed: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(seed).permutation(size)


def _at(place: int, size: int, seed: tuple[int, ...]) -> int:
    """The index at a given position in an endless sequence of shuffled passes over `range(size)`."""
    lap, index = divmod(place, size)
    return int(_shuffled(size, (*seed, lap))[index])


def _units(images: Images) -> list[list[Row]]:
    """The units of sampling: each is a whole distortion series, or a single image."""
    runs = groupby(enumerate(images.examples), key=lambda each: each[1].group or each[0])
    return [[(images, example) for _, example in members] for _, members in runs]


class _Union:
    """Shuffled passes over all the sets' images."""

    def __init__(self, sets: Sequence[Images], count: int, seed: tuple[int, ...]) -> None:
        self.units, self.seed = [unit for images in sets for unit in _units(images)], seed
        size = sum(map(len, self.units))
        self.count = max(1, round(min(count, size) * len(self.units) / size))

    def drawn(self, step: int) -> list[list[Row]]:
        places = range(step * self.count, (step + 1) * self.count)
        return [self.units[_at(place, len(self.units), self.seed)] for place in places]


class _PairLists:
    """Shuffled passes over the sets' joined lists of pairs, each as long as its set's `images_per_epoch` says."""

    def __init__(self, sets: Sequence[Images], count: int, seed: tuple[int, ...]) -> None:
        self.units, self.seed = [_units(images) for images in sets], seed
        sizes = [images.per_epoch or len(images) for images in sets]
        self.lengths = [
            max(1, size * len(units) // (2 * len(images)))
            for size, units, images in zip(sizes, self.units, sets, strict=True)
        ]
        self.ends = list(accumulate(self.lengths))
        self.count = max(1, round(min(count, sum(sizes)) * self.ends[-1] / sum(sizes)))

    def drawn(self, step: int) -> list[list[Row]]:
        drawn = []
        for place in range(step * self.count, (step + 1) * self.count):
            entry = _at(place, self.ends[-1], self.seed)
            which = bisect(self.ends, entry)
            # The count continues across passes, so that each pass draws new pairs.
            pair = (place // self.ends[-1] + 1) * self.lengths[which] + entry - self.ends[which]
            units = self.units[which]
            drawn += [units[_at(2 * pair + side, len(units), (*self.seed, 0, which + 1))] for side in (0, 1)]
        return drawn


class Sampler:
    """Endless shuffled passes. A draw takes images from the union of some sets; distortion series stay whole.

    Several sets give their images two at a time if one has `images_per_epoch`, or with `paired`.
    """

    def __init__(self, draws: Sequence[Draw], seed: tuple[int, ...], *, paired: bool = False) -> None:
        self.pools = [
            (_PairLists if len(sets) > 1 and (paired or any(each.per_epoch for each in sets)) else _Union)(
                [each for each in sets if each], count, (*seed, number)
            )
            for number, (sets, count) in enumerate(draws)
        ]

    def rows(self, step: int) -> list[Row]:
        ordered = (sorted(pool.drawn(step), key=lambda unit: unit[0][0].name) for pool in self.pools)
        return [row for units in ordered for unit in units for row in unit]


def joint_draws(sets: Sequence[Images], batch_size: int, fewest: int = 2) -> list[Draw]:
    """If every set has a `share`, draw that share of it, and at least `fewest` images. Else draw from their union."""
    sets = [images for images in sets if images.share != 0 or not images.detail_share]
    shares = [images.share or 0 for images in sets]
    if not all(shares):
        return [(sets, batch_size)]
    return [
        ([each], max(fewest, round(batch_size * share / sum(shares)))) for each, share in zip(sets, shares, strict=True)
    ]


def random_crops(pixels: Tensor, side: int, count: int, rng: np.random.Generator) -> Tensor:
    """Squares from anywhere in a picture, each mirrored half of the time."""
    crops = []
    for _ in range(count):
        top, left = (int(rng.integers(length - side + 1)) for length in pixels.shape[1:])
        crop = pixels[:, top : top + side, left : left + side]
        crops.append(crop.flip(2) if rng.random() < 0.5 else crop)
    return torch.stack(crops)
