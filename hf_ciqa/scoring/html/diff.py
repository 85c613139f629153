"""`diff --report`: two sets of pictures on one page."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageChops, ImageStat

from ..diff.comparison import LEVEL, Comparison, described
from ..diff.text import p_value, verdict
from ..shards.members import is_remote, shard_in
from .pages import write_page
from .pictures import Tile, full_size_tile, thumbnail
from .row_pictures import decoded, images_of

BINS = 16
LOWEST_SHOWN = 6
PICTURE_SIDE = 640
DETAIL_SIDE = 256

Box = tuple[float, float, float, float]


class _Picture(NamedTuple):
    source: str
    #: In a pair of large pictures: where they differ most, at full size.
    detail: Tile | None = None


def write_report(
    path: Path,
    comparison: Comparison,
    folders: Sequence[Path | None],
    *,
    max_pixels: int,
    bit_depth: int | None = None,
    image_column: str | None = None,
) -> None:
    """`folders` holds each side's folder of score files, if it has one, where a relative path is also looked for."""
    figures = comparison.figures
    pairs = [*figures["largest_drops"], *figures["largest_gains"]]
    scores, lowest, sources = {}, {}, {}
    sides = zip("ab", (comparison.a, comparison.b), (comparison.used_a, comparison.used_b), folders, strict=True)
    for label, side, used, folder in sides:
        scores[label] = side.scores[used]
        worst = used[np.argsort(scores[label], kind="stable")[: 0 if figures["paired"] else LOWEST_SHOWN]]
        lowest[label] = [described(side, place) for place in worst]
        shown = [*lowest[label], *(pair[label] for pair in pairs)]
        paths = {(_place_of(row["path"], folder), side.repeats.get(row["path"], 0)): row["path"] for row in shown}
        sources[label] = {paths[key]: source for key, source in images_of(paths, image_column)}

    def pictures(**rows: Mapping[str, Any]) -> list[_Picture | None]:
        return _pictures(
            [decoded(sources[label].get(row["path"]), max_pixels, bit_depth) for label, row in rows.items()]
        )

    # Another program's scores may lie on another scale.
    low, high = min(1, *map(np.min, scores.values())), max(5, *map(np.max, scores.values()))
    edges = np.linspace(low, high, BINS + 1)
    counts = {label: np.histogram(own, edges)[0] for label, own in scores.items()}
    write_page(
        path,
        "diff.html",
        figures=figures,
        verdict=verdict(figures),
        p_value=p_value,
        level=LEVEL,
        edges=edges.tolist(),
        counts={label: own.tolist() for label, own in counts.items()},
        tallest=max(float(own.max() / own.sum()) for own in counts.values()),
        lowest=lowest,
        pictures=pictures,
    )


def _place_of(path: str, folder: Path | None) -> str:
    if folder is None or is_remote(path) or os.path.lexists(shard_in(path) or path):
        return path
    return str(folder / path)


def _pictures(images: list[Image.Image | None]) -> list[_Picture | None]:
    found = [image for image in images if image]
    has_detail = len(found) == 2 and max(*found[0].size, *found[1].size) > PICTURE_SIDE
    box = _most_different(*found) if has_detail else None
    return [
        # Hardly compressed, since the reader judges these pictures' quality.
        _Picture(thumbnail(image, PICTURE_SIDE, quality=95), _detail(image, box) if box else None) if image else None
        for image in images
    ]


def _most_different(first: Image.Image, second: Image.Image) -> Box:
    """The tile of the larger picture that differs most from the other, in shares of the width and height."""
    large, small = sorted((first.convert("L"), second.convert("L")), key=lambda image: -image.width * image.height)
    changes = ImageChops.difference(large, small.resize(large.size))
    width, height = (min(side, DETAIL_SIDE) for side in large.size)
    lefts = [*range(0, large.width - width, DETAIL_SIDE // 2), large.width - width]
    tops = [*range(0, large.height - height, DETAIL_SIDE // 2), large.height - height]
    boxes = ((left, top, left + width, top + height) for top in tops for left in lefts)
    left, top, right, bottom = max(boxes, key=lambda box: ImageStat.Stat(changes.crop(box)).sum2[0])
    return left / large.width, top / large.height, right / large.width, bottom / large.height


def _detail(image: Image.Image, box: Box) -> Tile:
    left, top, right, bottom = (round(share * side) for share, side in zip(box, image.size * 2, strict=True))
    return full_size_tile(image, (left, top, max(right, left + 1), max(bottom, top + 1)))
