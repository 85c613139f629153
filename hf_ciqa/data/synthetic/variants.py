"""Training variants of a picture: cropped, resized, distorted or padded. Each is rendered when it is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...models.images import load_image
from .distortions import DISTORTIONS, Picture, Random, distort
from .drawings import DRAWINGS
from .edits import EDITS


class Step(NamedTuple):
    """An edit with its amount, or a distortion with its strength."""

    name: str
    amount: float
    seed: int


class Drawing(NamedTuple):
    name: str
    seed: int


Origin = str | bytes | Drawing
Steps = tuple[Step, ...]


@dataclass(frozen=True)
class Variant:
    """`origin` after the edits `before`, the distortions `damage`, and the edits `after`."""

    origin: Origin
    before: Steps = ()
    damage: Steps = ()
    after: Steps = ()

    def render(self) -> Picture:
        return _applied(_prepared(self.origin, self.before), self.damage + self.after)

    def undamaged(self) -> "Variant":
        return replace(self, damage=())


def _applied(picture: Picture, steps: Steps) -> Picture:
    for name, amount, seed in steps:
        rng = np.random.default_rng(seed)
        picture = distort(picture, name, amount, rng) if name in DISTORTIONS else EDITS[name](picture, amount, rng)
    return picture


@lru_cache(maxsize=4)  # the variants of a series follow each other
def _prepared(origin: Origin, before: Steps) -> Picture:
    is_drawn = isinstance(origin, Drawing)
    picture = DRAWINGS[origin.name](np.random.default_rng(origin.seed)) if is_drawn else load_image(origin)  # type: ignore[union-attr]
    return _applied(picture, before)


def _step(name: str, amount: float, rng: Random) -> Step:
    return Step(name, round(float(amount), 3), int(rng.integers(2**31)))


def _sometimes(chance: float, name: str, low: float, high: float, rng: Random) -> Steps:
    """With probability `chance`, return a step whose amount is log-uniform between `low` and `high`."""
    step = _step(name, low * (high / low) ** rng.random(), rng)
    return (step,) if rng.random() < chance else ()


def _damage(distortions: Sequence[str], rng: Random) -> Steps:
    """One distortion, from too mild to see to severe; sometimes a milder second; and often a usual JPEG at the end."""
    first, second = (distortions[index] for index in rng.integers(len(distortions), size=2))
    steps = [_step(first, rng.uniform(-0.15, 0.85), rng)]
    if rng.random() < 0.12:
        steps.append(_step(second, rng.uniform(-0.1, 0.4), rng))
    if rng.random() < 0.2 and first != "jpeg":
        steps.append(_step("jpeg", rng.uniform(-0.19, -0.03), rng))
    return tuple(steps)


def _with_damaged_copies(clean: Variant, distortions: Sequence[str], count: int, rng: Random) -> list[Variant]:
    return [clean, *(replace(clean, damage=_damage(distortions, rng)) for _ in range(count))]


def photo_series(origin: Origin, distortions: Sequence[str], count: int, rng: Random) -> list[Variant]:
    """A part of a photo at some size, then `count` damaged copies. Some are shrunk, as a very large photo would be."""
    before = (
        *_sometimes(0.85, "crop", 0.6, 1, rng),
        *_sometimes(0.55, "fit", 500, 2000, rng),
        *_sometimes(0.6, "grade", 0.05, 0.35, rng),
        *_sometimes(0.06, "grey", 1, 1, rng),
    )
    after = (*_sometimes(0.35, "shrink", 1.2, 2.6, rng), *_sometimes(0.15, "save", 88, 98, rng))
    return _with_damaged_copies(Variant(origin, before, (), after), distortions, count, rng)


def part_series(origin: Origin, distortions: Sequence[str], count: int, rng: Random) -> list[Variant]:
    """About 300 pixels of a photo that is 512 high, then `count` damaged copies: small, for training on crops."""
    before = (
        _step("fit", 512, rng),
        *_sometimes(1, "crop", 0.56, 0.75, rng),
        *_sometimes(0.6, "grade", 0.05, 0.35, rng),
        *_sometimes(0.06, "grey", 1, 1, rng),
    )
    return _with_damaged_copies(Variant(origin, before), distortions, count, rng)


def screen_series(origin: Origin, distortions: Sequence[str], count: int, rng: Random) -> list[Variant]:
    """A page or a screenshot, then `count` damaged copies."""
    before = (*_sometimes(0.2, "crop", 0.8, 1, rng), *_sometimes(0.1, "fit", 700, 1400, rng))
    clean = Variant(origin, before, (), _sometimes(0.1, "save", 90, 98, rng))
    return _with_damaged_copies(clean, distortions, count, rng)


def framed_series(origin: Origin, distortions: Sequence[str], count: int, rng: Random) -> list[Variant]:
    """A small photo as it is, then `count` of: on a plain ground, the same damaged, in grey, as a thumbnail."""
    ground = _sometimes(1, "ground", 1.3, 2.5, rng)
    others = [
        Variant(origin, after=ground),
        Variant(origin, damage=_damage(distortions, rng), after=ground),
        Variant(origin, after=_sometimes(1, "grey", 1, 1, rng)),
        Variant(origin, after=_sometimes(1, "fit", 100, 460, rng)),
    ]
    kept = rng.choice(len(others), min(count, len(others)), replace=False, p=(0.4, 0.25, 0.23, 0.12))
    return [Variant(origin), *(others[index] for index in sorted(kept))]


def thumbnail_series(origin: Origin, distortions: Sequence[str], count: int, rng: Random) -> list[Variant]:
    """A photo shrunk below the size of the rated ones, then `count` damaged copies."""
    clean = Variant(origin, (*_sometimes(0.7, "crop", 0.8, 1, rng), *_sometimes(1, "fit", 120, 512, rng)))
    return _with_damaged_copies(clean, distortions, count, rng)


def single(origin: Origin, distortions: Sequence[str], count: int, rng: Random) -> list[Variant]:
    return [Variant(origin)]


def mirrored(origin: Origin, distortions: Sequence[str], count: int, rng: Random) -> list[Variant]:
    return [Variant(origin, (Step("mirror", 0, 0),))]


SERIES: dict[str, Callable[[Origin, Sequence[str], int, Random], list[Variant]]] = {
    "photo": photo_series,
    "part": part_series,
    "screen": screen_series,
    "framed": framed_series,
    "thumbnail": thumbnail_series,
    "single": single,
    "mirrored": mirrored,
}
