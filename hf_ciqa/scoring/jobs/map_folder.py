"""The folder of `score --maps`."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...models.images import ImageError, decode, open_image
from ..maps import LONGEST_SIDE, QualityMap, is_a_map, write_map
from .formats import Row


@dataclass(frozen=True)
class MapFolder:
    """Writes a quality map for each row that `is_wanted` accepts."""

    path: Path
    is_wanted: Callable[[Row], bool]

    def holds(self, source: Any) -> bool:
        """Whether a source is one of its maps, as happens when it lies within a folder that is scored."""
        if not isinstance(source, str) or not source.endswith(".jpg"):
            return False
        return os.path.realpath(Path(source).parent) == os.path.realpath(self.path) and is_a_map(Path(source))

    def add(self, row: Row, image: Any, quality_map: QualityMap, max_pixels: int, bit_depth: int | None) -> None:
        """The picture is decoded again, as scoring keeps none. If it is gone by now, the row gets a warning."""
        if not self.is_wanted(row):
            return
        try:
            with open_image(image, max_pixels=max_pixels, fetch_urls=True, bit_depth=bit_depth) as opened:
                picture = decode(opened, shorter_side=LONGEST_SIDE, release=True, bit_depth=bit_depth)
        except ImageError as error:
            row["warning"] = "; ".join(filter(None, (row["warning"], f"no map: {error.cause}")))
        else:
            write_map(self.path, row["path"], picture, quality_map)
