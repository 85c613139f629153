"""Images with their labels, as training sees them."""

import hashlib
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ...data.synthetic.series import Rendition
from ...models.images import ImageError

logger = logging.getLogger(__name__)
_CACHE_BYTES = 2 << 30


@dataclass(frozen=True)
class Example:
    """`group` names the images that this one's rating can be compared with, if not all of its set."""

    source: str | bytes | Rendition
    name: str = ""
    rating: float = math.nan
    spread: float = math.nan
    distortion: str | None = None
    scenes: tuple[str, ...] = ()
    group: str = ""

    @cached_property
    def key(self) -> str:
        """Equal for equal pixels, without opening a file."""
        source: Any = self.source
        if isinstance(source, Rendition) and source.strength is None and not source.side:
            source = source.photo
        if isinstance(source, str) and Path(source).is_file():
            status = Path(source).stat()
            source = (source, status.st_size, status.st_mtime_ns)
        return hashlib.sha256(source if isinstance(source, bytes) else ascii(source).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Images:
    """One part of one set, which belongs to the task named `task`."""

    name: str
    examples: Sequence[Example]
    task: str = ""
    share: float | None = None
    per_epoch: int | None = None

    def __len__(self) -> int:
        return len(self.examples)

    @property
    def ratings(self) -> np.ndarray:
        return np.array([example.rating for example in self.examples])

    def select(self, indices: Iterable[int]) -> "Images":
        return replace(self, examples=[self.examples[index] for index in indices])

    def sample(self, most: int | None) -> "Images":
        """At most so many, in their order. A smaller sample lies within a larger one."""
        if most is None or most >= len(self):
            return self
        return self.select(sorted(np.random.default_rng(0).permutation(len(self))[:most]))

    def without_ratings(self) -> "Images":
        return replace(self, examples=[Example(each.source, each.name) for each in self.examples])


class Pictures:
    """Decodes and resizes, keeps what fits in memory, and notes what cannot be read."""

    def __init__(self, processor: Any) -> None:
        self.processor = processor
        self.unreadable: dict[str, str] = {}
        self._kept: dict[str, Tensor] = {}
        self._room = _CACHE_BYTES

    def get(self, example: Example) -> Tensor | None:
        if example.key in self._kept or example.key in self.unreadable:
            return self._kept.get(example.key)
        source = example.source
        try:
            pixels = self.processor.resized(source.render() if isinstance(source, Rendition) else source)
        except ImageError as error:
            self.unreadable[example.key] = str(error) if isinstance(source, str) else f"{example.name}: {error}"
            logger.warning("skipped %s", self.unreadable[example.key])
            return None
        if pixels.nbytes <= self._room:
            self._kept[example.key] = pixels
            self._room -= pixels.nbytes
        return pixels

    def readable(self, images: Images) -> Images:
        return images.select(index for index, each in enumerate(images.examples) if self.get(each) is not None)
