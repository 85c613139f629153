"""What the user asked to keep."""

import math
import re
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import Any, Self

from ...models.errors import InputError


class Per(StrEnum):
    folder = "folder"
    shard = "shard"


@dataclass(frozen=True)
class Top:
    """A number of images, or else a share of them."""

    count: int | None = None
    share: Fraction = Fraction(1)

    @classmethod
    def parse(cls, text: str) -> Self:
        if re.fullmatch(r"[0-9]{1,18}", text) and int(text):
            return cls(count=int(text))
        if (found := re.fullmatch(r"([0-9]*\.?[0-9]+) ?%", text)) and 0 < (percent := Fraction(found[1])) <= 100:
            return cls(share=percent / 100)
        raise InputError(f"--top {text}: give a number from 1, such as 500, or a share up to 100%, such as 10%")

    def of(self, images: int) -> int:
        """A share is rounded up, so that every group keeps an image."""
        return math.ceil(self.share * images) if self.count is None else min(self.count, images)


@dataclass(frozen=True)
class ScoreRange:
    """Both bounds are inclusive. With either, an image that has no score does not pass."""

    lowest: float
    highest: float

    @classmethod
    def between(cls, min_score: float | None, max_score: float | None) -> Self:
        lowest, highest = -math.inf if min_score is None else min_score, math.inf if max_score is None else max_score
        if math.isnan(lowest) or math.isnan(highest):
            raise InputError("--min-score and --max-score take a number; scores run from 1 to 5")
        if lowest > highest:
            raise InputError(f"--min-score {lowest:g} is above --max-score {highest:g}")
        return cls(lowest, highest)

    @property
    def is_set(self) -> bool:
        return self.lowest > -math.inf or self.highest < math.inf

    def passes(self, row: dict[str, Any]) -> bool:
        return not self.is_set if row["score"] is None else self.lowest <= row["score"] <= self.highest
