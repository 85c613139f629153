"""`score --report`: one page about all the images of a job."""

import heapq
import math
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from ...zoo.catalog import DESCRIPTIONS
from ..jobs.formats import Row
from ..maps import QualityMap
from ..plain_text import printable
from .pages import write_page
from .pictures import MAP_CAVEAT, MAP_GRADIENT, Tile, full_size_tile, map_thumbnail, thumbnail
from .row_pictures import ImageKey, decoded, images_of, picture_side, places_with_pictures

BINS = 16
PICTURES_AT_EACH_END = 12
THUMBNAIL_SIDE = 360
FAILURES_LISTED = 100
TILES_SHOWN = 12
MOST_ROWS = 500_000  # in the table, at about 120 bytes each
# Less than this would be shown as 0.00.
_LEAST_COST = 0.005
_ROW_QUALITY = 75
_LABELS = ("distortion", "scene", "domain")

MapOf = Callable[[Image.Image], QualityMap | None]


class _Entry(NamedTuple):
    number: int  # of the row, which tells apart rows that are otherwise alike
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
    in_row: str | None = None
    with_map: str | None = None


class Report:
    """Keeps what the page shows of each row, and no more."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._labels = [name for name in _LABELS if name in columns]
        self._has_detail = "detail_cost" in columns
        self._entries: list[_Entry] = []
        # A heap of (detail cost, negated entry index, tile box).
        self._costliest: list[tuple[float, int, list[int]]] = []

    def add(self, row: Row) -> None:
        note = printable(row["error"] or row.get("warning") or "")
        labels = tuple(printable(row.get(name) or "") for name in self._labels)
        cost = row.get("detail_cost")
        if cost is not None and cost >= _LEAST_COST and row.get("worst_tile"):
            push = heapq.heappush if len(self._costliest) < TILES_SHOWN else heapq.heappushpop
            push(self._costliest, (cost, -len(self._entries), row["worst_tile"]))
        entry = _Entry(len(self._entries), row["path"], row["score"], row["width"], row["height"], note, labels, cost)
        self._entries.append(entry)

    def write(
        self,
        path: Path,
        *,
        model: str,
        stamp: str,
        max_pixels: int,
        bit_depth: int | None = None,
        image_column: str | None = None,
        map_of: MapOf | None = None,
    ) -> None:
        """Write the page. `map_of` returns a picture's quality map, and is called only for the worst and best."""
        scored = sorted((entry for entry in self._entries if entry.score is not None), key=lambda entry: entry.score)
        scores = [entry.score for entry in scored]
        bins = Counter(min(max(int((score - 1) * BINS / 4), 0), BINS - 1) for score in scores)
        failures = [entry for entry in self._entries if entry.score is None]
        # Among few images, none is both one of the worst and one of the best.
        worst = scored[: min(PICTURES_AT_EACH_END, len(scored) // 2)]
        best = scored[len(worst) :][::-1][:PICTURES_AT_EACH_END]
        boxes = {self._entries[-place]: box for _, place, box in sorted(self._costliest, reverse=True)}
        read = partial(decoded, max_pixels=max_pixels, bit_depth=bit_depth)
        pictures = self._read_pictures(scored, {*worst, *best}, boxes, read, image_column, map_of)
        in_rows = {entry.number: each.in_row for entry, each in pictures.items() if each.in_row}
        step = math.ceil(len(self._entries) / MOST_ROWS) or 1
        listed = sorted({entry.number for entry in (*scored[::step], *failures[::step])} | in_rows.keys())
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
                title: [(entry, pictures[entry]) for entry in entries]
                for title, entries in (("Worst", worst), ("Best", best))
            },
            maps=[(entry, pictures[entry].with_map) for entry in (*worst, *best[::-1]) if pictures[entry].with_map],
            map_gradient=MAP_GRADIENT,
            map_caveat=MAP_CAVEAT,
            has_detail=self._has_detail,
            tiles=[(entry, pictures[entry]) for entry in boxes],
            counts={
                name: Counter(entry.labels[index] for entry in scored).most_common()
                for index, name in enumerate(self._labels)
            },
            failed=len(failures),
            failures=failures[:FAILURES_LISTED],
            entries=[_for_the_script(self._entries[number]) for number in listed],
            is_sample=step > 1,
            row_pictures={place: in_rows[number] for place, number in enumerate(listed) if number in in_rows},
        )

    def _read_pictures(
        self,
        scored: list[_Entry],
        in_galleries: set[_Entry],
        boxes: dict[_Entry, list[int]],
        read: Callable[..., Image.Image | None],
        image_column: str | None,
        map_of: MapOf | None,
    ) -> dict[_Entry, _Pictures]:
        """Each image is decoded once, at the least size that all its pictures need."""
        large = in_galleries | boxes.keys()
        in_rows = {scored[place] for place in places_with_pictures([entry.path for entry in scored])}
        pictures, entry_at = dict.fromkeys(large | in_rows, _Pictures()), self._by_image_key(large | in_rows)
        row_side = picture_side(len(in_rows))
        for key, source in images_of(entry_at, image_column):
            entry = entry_at[key]
            box, wants_map = boxes.get(entry), map_of is not None and entry in in_galleries
            side = THUMBNAIL_SIDE if entry in large else row_side
            image = read(source, shorter_side=None if box or wants_map else side)
            if image is None:
                continue
            quality_map = map_of(image) if map_of and wants_map else None
            pictures[entry] = _Pictures(
                thumbnail(image, THUMBNAIL_SIDE) if entry in large else None,
                full_size_tile(image, box) if box and image.size == (entry.width, entry.height) else None,
                thumbnail(image, row_side, quality=_ROW_QUALITY) if entry in in_rows else None,
                map_thumbnail(image, quality_map, THUMBNAIL_SIDE) if quality_map else None,
            )
        return pictures

    def _by_image_key(self, wanted: set[_Entry]) -> dict[ImageKey, _Entry]:
        earlier, found = dict.fromkeys((entry.path for entry in wanted), 0), {}
        for entry in self._entries:
            if entry.path in earlier:
                if entry in wanted:
                    found[entry.path, earlier[entry.path]] = entry
                earlier[entry.path] += 1
        return found


def _for_the_script(entry: _Entry) -> list[Any]:
    """Numbers are rounded here, since JavaScript would round 2.125 the other way than the rest of the page does."""
    name = printable(entry.path)
    score, cost = (None if each is None else round(each, 2) for each in (entry.score, entry.detail_cost))
    true_path = [] if name == entry.path else [entry.path]
    return [name, entry.score, score, entry.width, entry.height, entry.note, entry.labels, cost, *true_path]
