"""Distorted versions of pristine photos, made when they are read. Their labels are computed, not rated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from ...models.errors import InputError
from ...models.images import load_image
from .distortions import DISTORTIONS, distort

_CLEAN_SCORE, _MILDEST_SCORE, _WORST_SCORE = 4.5, 4.1, 1.2
_recent_photo = lru_cache(maxsize=4)(load_image)  # the steps of a series follow each other


@dataclass(frozen=True)
class Rendition:
    """A photo, cut to a square of `side` if given, then distorted. A `strength` of None leaves it clean."""

    photo: str
    distortion: str
    strength: float | None
    seed: int
    side: int | None = None

    def render(self) -> Image.Image:
        picture, rng = _recent_photo(self.photo), np.random.default_rng(self.seed)
        if self.side:
            side = min(self.side, *picture.size)
            left, top = (int(rng.integers(length - side + 1)) for length in picture.size)
            picture = picture.crop((left, top, left + side, top + side))
        return picture if self.strength is None else distort(picture, self.distortion, self.strength, rng)

    def order_score(self) -> float:
        """A place on the scale 1 to 5 that is exact only in its order along one series."""
        if self.strength is None:
            return _CLEAN_SCORE
        return _MILDEST_SCORE + (_WORST_SCORE - _MILDEST_SCORE) * self.strength

    def computed_score(self) -> float:
        """HaarPSI against the clean photo, stretched from 0–1 to 1–5."""
        from piqa import HaarPSI

        pair = (self.render(), replace(self, strength=None).render())
        pixels = [torch.from_numpy(np.array(each)).permute(2, 0, 1)[None] / 255 for each in pair]
        return 1 + 4 * HaarPSI()(*pixels).clamp(0, 1).item()


def photos_in(folder: Path) -> list[str]:
    photos = sorted(str(file) for file in folder.rglob("*") if file.suffix.lower() in Image.registered_extensions())
    if not photos:
        raise InputError(f"{folder}: holds no photos to distort")
    return photos


def distortion_series(
    photos: Sequence[str],
    distortions: Sequence[str],
    *,
    levels: int,
    count: int | None = None,
    clean: bool = False,
    jitter: bool = False,
    side: int | None = None,
) -> list[list[Rendition]]:
    """`count` series of one photo and one distortion each, mildest first; without a count, every combination.

    Distortions take turns, so one that is listed twice gets twice as many. Strengths run evenly from 0 to 1, or
    with `jitter` lie anywhere in equal bands. With `clean` a series starts with its photo.
    """
    if unknown := set(distortions) - set(DISTORTIONS):
        raise InputError(f"{min(unknown)}: no such distortion; choose from {', '.join(DISTORTIONS)}")
    turns = [
        (photos[(turn * len(distortions) + place) % len(photos) if count else turn], distortion)
        for turn, (place, distortion) in product(range(count or len(photos)), enumerate(distortions))
    ]
    found = []
    for seed, (photo, distortion) in enumerate(turns[:count]):
        bands = (np.arange(levels) + np.random.default_rng(seed).uniform(0.1, 0.9, levels)) / levels
        strengths = (bands if jitter else np.linspace(0, 1, levels)).round(3).tolist()
        found.append([Rendition(photo, distortion, each, seed, side) for each in [None] * clean + strengths])
    return found
