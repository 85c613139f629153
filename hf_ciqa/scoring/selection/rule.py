"""What the user asked to keep."""

import math
import re
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import Self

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
class Rule:
    """The bounds are inclusive. `top` is taken from the images within them, overall or in each folder or shard."""

    lowest: float = -math.inf
    highest: float = math.inf
    top: Top | None = None
    per: Per | None = None
