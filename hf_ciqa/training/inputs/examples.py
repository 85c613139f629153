"""Images with their labels, as training sees them."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, cast

import numpy as np
import xxhash

from ...data.synthetic.series import Rendition
from ...data.synthetic.variants import Variant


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
        """Made from the content of files, so it is the same on every machine and for every copy."""
        source: Any = self.source
        if isinstance(source, Rendition) and source.strength is None and not source.side:
            source = source.photo
        if isinstance(source, Variant) and source == Variant(source.origin):
            source = source.origin
        if isinstance(source, Rendition):
            source = replace(source, photo=_digest(source.photo))
        elif isinstance(source, Variant):
            source = replace(source, origin=_digest(source.origin))
        return _digest(source)


def _digest(source: Any) -> str:
    if isinstance(source, str):
        try:
            status = (file := Path(source)).stat()
            return _file_digest(file.absolute(), status.st_size, status.st_mtime_ns)
        except (OSError, ValueError):  # It is reported when it is decoded.
            source = ("unreadable", Path(source).name)
    return xxhash.xxh3_128_hexdigest(source if isinstance(source, bytes) else ascii(source).encode())


@lru_cache(maxsize=2**18)
def _file_digest(file: Path, *unchanged_since: int) -> str:
    """A photo has many variants, and is read once for all of them."""
    if not file.is_file():  # Opening a named pipe would wait for ever.
        raise OSError
    with file.open("rb") as content:
        return hashlib.file_digest(content, cast(Any, xxhash.xxh3_128)).hexdigest()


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
        """A sample of at most this many images, in their original order. A larger sample contains a smaller one."""
        if most is None or most >= len(self):
            return self
        return self.select(sorted(np.random.default_rng(0).permutation(len(self))[:most]))

    def best(self, share: float) -> "Images":
        """The given share of the images with the highest ratings, in their original order."""
        return self.select(sorted(np.argsort(-self.ratings, kind="stable")[: max(1, round(share * len(self)))]))

    def without_ratings(self) -> "Images":
        return replace(self, examples=[Example(each.source, each.name) for each in self.examples])
