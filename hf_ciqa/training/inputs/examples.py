"""Images with their labels, as training sees them."""

import hashlib
import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ...data.synthetic.series import Rendition
from ...data.synthetic.variants import Variant
from ...models.image_processing_quality import Views
from ...models.images import ImageError

logger = logging.getLogger(__name__)
_CACHE_BYTES = 2 << 30


@dataclass(frozen=True)
class Example:
    """`group` names the images that this one's rating can be compared with, if not all of its set.

    `damage` is the computed share of its quality that a `Variant` has lost.
    """

    source: str | bytes | Rendition | Variant
    name: str = ""
    rating: float = math.nan
    spread: float = math.nan
    distortion: str | None = None
    scenes: tuple[str, ...] = ()
    group: str = ""
    damage: float = math.nan

    @cached_property
    def key(self) -> str:
        """Equal for equal pixels, without opening a file."""
        source: Any = self.source
        if isinstance(source, Rendition) and source.strength is None and not source.side:
            source = source.photo
        if isinstance(source, Variant) and source == Variant(source.origin):
            source = source.origin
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
    detail_share: float = 0.0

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

    def best(self, share: float) -> "Images":
        """That share with the highest ratings, in their order."""
        return self.select(sorted(np.argsort(-self.ratings, kind="stable")[: max(1, round(share * len(self)))]))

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
        pixels = self._read(example, self.processor.resized)
        if pixels is not None and pixels.nbytes <= self._room:
            self._kept[example.key] = pixels
            self._room -= pixels.nbytes
        return pixels

    def views(self, example: Example) -> Views | None:
        """What the model sees when it scores the image."""
        if self.processor.crop_policy == "area" or self.processor.detail_tiles:
            return self._read(example, self.processor.views)
        pixels = self.get(example)
        return None if pixels is None else Views(self.processor.cut(pixels))

    def _read(self, example: Example, prepare: Callable[[Any], Any]) -> Any:
        if example.key in self.unreadable:
            return None
        source = example.source
        try:
            return prepare(source.render() if isinstance(source, Rendition | Variant) else source)
        except ImageError as error:
            self.unreadable[example.key] = str(error) if isinstance(source, str) else f"{example.name}: {error}"
            logger.warning("skipped %s", self.unreadable[example.key])
            return None

    def readable(self, images: Images) -> Images:
        return images.select(index for index, each in enumerate(images.examples) if self.get(each) is not None)
