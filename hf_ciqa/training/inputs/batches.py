"""Batches that follow from the seed and the step alone, so that a resumed run sees the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .examples import Example, Images

Row = tuple[Images, Example]
Draw = tuple[Sequence[Images], int]


@dataclass
class Batch:
    """The labels of a whole batch, and either this process's share of its pixels or all its cached features."""

    rows: list[Row]
    device: torch.device
    inputs: Any = None
    cached: Tensor | None = None
    origin: "Batch | None" = None  # the batch before its unreadable images dropped out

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
        return torch.tensor([example.damage for _, example in self.rows], device=self.device)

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


@lru_cache(maxsize=64)
def _shuffled(size: int, seed: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(seed).permutation(size)


class Sampler:
    """Endless shuffled passes. A draw takes images from the union of some sets; distortion series stay whole."""

    def __init__(self, draws: Sequence[Draw], seed: tuple[int, ...]) -> None:
        self.seed = seed
        self.pools: list[tuple[list[list[Row]], int]] = []
        for sets, count in draws:
            units = [
                [(images, example) for _, example in members]
                for images in sets
                for _, members in groupby(enumerate(images.examples), key=lambda each: each[1].group or each[0])
            ]
            size = sum(map(len, units))
            self.pools.append((units, max(1, round(min(count, size) * len(units) / size))))

    def rows(self, step: int) -> list[Row]:
        rows = []
        for number, (units, count) in enumerate(self.pools):
            places = (divmod(place, len(units)) for place in range(step * count, (step + 1) * count))
            drawn = [units[_shuffled(len(units), (*self.seed, number, lap))[index]] for lap, index in places]
            rows += [row for unit in sorted(drawn, key=lambda unit: unit[0][0].name) for row in unit]
        return rows


def joint_draws(sets: Sequence[Images], batch_size: int) -> list[Draw]:
    """By the sets' shares if all have one, else from their union."""
    sets = [images for images in sets if images.share != 0 or not images.detail_share]
    shares = [images.share or 0 for images in sets]
    if not all(shares):
        return [(sets, batch_size)]
    return [([each], max(2, round(batch_size * share / sum(shares)))) for each, share in zip(sets, shares, strict=True)]


def random_crops(pixels: Tensor, side: int, count: int, rng: np.random.Generator) -> Tensor:
    """Squares from anywhere in a picture, each mirrored half of the time."""
    crops = []
    for _ in range(count):
        top, left = (int(rng.integers(length - side + 1)) for length in pixels.shape[1:])
        crop = pixels[:, top : top + side, left : left + side]
        crops.append(crop.flip(2) if rng.random() < 0.5 else crop)
    return torch.stack(crops)
