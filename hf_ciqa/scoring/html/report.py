"""`score --report`: one page about all the images of a job."""

import heapq
import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...models.images import ImageError, decode, open_image
from ...zoo.descriptions import DESCRIPTIONS
from ..jobs.formats import Row
from ..plain_text import printable
from ..shards.sources import images_at
from .pages import write_page
from .pictures import Tile, full_size_tile, thumbnail

BINS = 16
PICTURES_AT_EACH_END = 12
THUMBNAIL_SIDE = 360
FAILURES_LISTED = 100
TILES_SHOWN = 12
# Less than this would be shown as 0.00.
_LEAST_COST = 0.005
_LABELS = ("distortion", "scene", "domain")


class _Entry(NamedTuple):
    """In the order that the page's script reads."""

    path: str
    score: Any
    width: int | None
    height: int | None
    note: str
    labels: tuple[str, ...]
    detail_cost: Any


class _Pictures(NamedTuple):
    thumbnail: str | None = None
    tile: Tile | None = None


class Report:
    """Keeps what the page shows of each row, and no more."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._labels = [name for name in _LABELS if name in columns]
        self._has_detail = "detail_cost" in columns
        self._entries: list[_Entry] = []
        # A heap of the cost, the place among the entries negated, and the tile.
        self._costliest: list[tuple[float, int, list[int]]] = []

    def add(self, row: Row) -> None:
        note = printable(row["error"] or row.get("warning") or "")
        labels = tuple(printable(row.get(name) or "") for name in self._labels)
        cost = row.get("detail_cost")
        if cost is not None and cost >= _LEAST_COST and row.get("worst_tile"):
            push = heapq.heappush if len(self._costliest) < TILES_SHOWN else heapq.heappushpop
            push(self._costliest, (cost, -len(self._entries), row["worst_tile"]))
        self._entries.append(_Entry(row["path"], row["score"], row["width"], row["height"], note, labels, cost))

    def write(
        self,
        path: Path,
        *,
        model: str,
        stamp: str,
        max_pixels: int,
        bit_depth: int | None = None,
        image_column: str | None = None,
    ) -> None:
        scored = sorted((entry for entry in self._entries if entry.score is not None), key=lambda entry: entry.score)
        scores = [entry.score for entry in scored]
        bins = Counter(min(max(int((score - 1) * BINS / 4), 0), BINS - 1) for score in scores)
        failures = [entry for entry in self._entries if entry.score is None]
        # Among few images, none is both one of the worst and one of the best.
        worst = scored[: min(PICTURES_AT_EACH_END, len(scored) // 2)]
        best = scored[len(worst) :][::-1][:PICTURES_AT_EACH_END]
        boxes = {self._entries[-place]: box for _, place, box in sorted(self._costliest, reverse=True)}
        pictures = dict.fromkeys([*worst, *best, *boxes], _Pictures())
        for name, image in images_at({entry.path for entry in pictures}, image_column):
            for entry in [each for each in pictures if each.path == name]:
                pictures[entry] = _pictures(image, entry, boxes.get(entry), max_pixels, bit_depth)
        write_page(
            path,
            "report.html",
            stamp=stamp,
            description=DESCRIPTIONS.get(model),
            scored=len(scored),
            mean=statistics.fmean(scores) if scores else None,
            median=statistics.median(scores) if scores else None,
            warned=sum(bool(entry.note) for entry in scored),
            bins=[(1 + index * 4 / BINS, 1 + (index + 1) * 4 / BINS, bins[index]) for index in range(BINS)],
            tallest=max(bins.values(), default=1),
            galleries={
                title: [(entry, pictures[entry].thumbnail) for entry in entries]
                for title, entries in (("Worst", worst), ("Best", best))
            },
            has_detail=self._has_detail,
            tiles=[(entry, *pictures[entry]) for entry in boxes],
            counts={
                name: Counter(entry.labels[index] for entry in scored).most_common()
                for index, name in enumerate(self._labels)
            },
            failed=len(failures),
            failures=failures[:FAILURES_LISTED],
            entries=[entry._replace(path=printable(entry.path)) for entry in self._entries],
        )


def _pictures(source: Any, entry: _Entry, box: list[int] | None, max_pixels: int, bit_depth: int | None) -> _Pictures:
    """Nothing for a URL, which is not fetched again, or for a file that has since gone."""
    try:
        with open_image(source, max_pixels=max_pixels) as opened:
            image = decode(opened, shorter_side=None if box else THUMBNAIL_SIDE, release=True, bit_depth=bit_depth)
            tile = full_size_tile(image, box) if box and image.size == (entry.width, entry.height) else None
            return _Pictures(thumbnail(image, THUMBNAIL_SIDE), tile)
    except ImageError:
        return _Pictures()
