"""Changed copies of a batch's own photos, drawn anew at every step. Their labels are computed, not rated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...data.synthetic.distortions import DISTORTIONS
from ...data.synthetic.variants import Step, Variant
from ...models.errors import InputError
from ...models.images import ImageError
from ..config.parsing import check_known
from .examples import Example

_HARMLESS = ("grey", "inset", "inset")
_WHITE = 245


@dataclass
class Damage:
    """A distortion, with the least share of (score − 1) that it must cost at each end of a range of strengths."""

    distortion: str = ""
    strength: list[float] = field(default_factory=lambda: [0.0, 1.0])
    cost: list[float] = field(default_factory=lambda: [0.0, 0.0])
    # If above 0, the cost is this times the share of the pixels that turned white, within the range `cost`.
    cost_of_clipping: float = 0.0
    weight: float = 1.0  # how often it is drawn

    def check(self, where: str) -> None:
        check_known([self.distortion], DISTORTIONS, where)
        if any(len(each) != 2 or not 0 <= min(each) <= max(each) <= 1 for each in (self.strength, self.cost)):
            raise InputError(f"{where}: {self.distortion}: strength and cost are each two numbers from 0 to 1")
        if not self.weight > 0:
            raise InputError(f"{where}: {self.distortion}: weight must be above 0")


@dataclass(frozen=True)
class Copy(Example):
    """It is judged against `original`, and `damage` is its least cost. Without an original, only a teacher rates it."""

    original: Example | None = None


def _step(name: str, amount: float, rng: np.random.Generator) -> Step:
    return Step(name, float(amount), int(rng.integers(2**31)))


def augmented(example: Example, side: int | None, aspect_ratio: float, rng: np.random.Generator) -> Example:
    """As a square of `side` if given, then widened, and mirrored half of the time."""
    source: Any = example.source
    steps = [Step("square", side, 0)] if side else []
    steps += [Step("widen", aspect_ratio, 0)] if aspect_ratio != 1 else []
    steps += [Step("mirror", 0, 0)] if rng.random() < 0.5 else []
    return replace(example, source=Variant(source.origin if isinstance(source, Variant) else source, tuple(steps)))


def harmless_copy(example: Example, rng: np.random.Generator) -> Copy:
    source: Any = example.source
    step = _step(_HARMLESS[rng.integers(len(_HARMLESS))], 0.5, rng)
    return Copy(replace(source, after=(step,)), example.name, damage=0.0, original=example)


def damaged_copy(example: Example, damages: Sequence[Damage], rng: np.random.Generator) -> Copy:
    weights = np.array([each.weight for each in damages])
    damage, severity = damages[rng.choice(len(damages), p=weights / weights.sum())], rng.random()
    source: Any = example.source
    variant = replace(source, damage=(_step(damage.distortion, np.interp(severity, (0, 1), damage.strength), rng),))
    cost = np.interp(severity, (0, 1), damage.cost)
    if damage.cost_of_clipping:
        clipped = _white_share(variant) - _white_share(source)
        cost = np.clip(damage.cost_of_clipping * clipped, min(damage.cost), max(damage.cost))
    return Copy(variant, example.name, distortion=damage.distortion, damage=float(cost), original=example)


def part_of(example: Example, rng: np.random.Generator) -> Copy:
    source: Any = example.source
    return Copy(replace(source, after=(_step("zoom", rng.uniform(0.55, 1), rng),)), example.name)


def _white_share(variant: Variant) -> float:
    try:
        return float((np.asarray(variant.render()).mean(2) > _WHITE).mean())
    except ImageError:  # The batch reports it, and leaves it out.
        return math.nan
