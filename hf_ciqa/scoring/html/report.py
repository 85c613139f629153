"""`score --report`: one page about all the images of a job."""

import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...zoo.descriptions import DESCRIPTIONS
from ..jobs.formats import Row
from ..plain_text import printable
from .pages import picture, write_page

BINS = 16
PICTURES_AT_EACH_END = 12
THUMBNAIL_SIDE = 360
FAILURES_LISTED = 100
_LABELS = ("distortion", "scene", "domain")


class _Entry(NamedTuple):
    """In the order that the page's script reads."""

    path: str
    score: Any
    width: int | None
    height: int | None
    note: str
    labels: tuple[str, ...]


class Report:
    """Keeps what the page shows of each row, and no more."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._labels = [name for name in _LABELS if name in columns]
        self._entries: list[_Entry] = []

    def add(self, row: Row) -> None:
        note = printable(row["error"] or row.get("warning") or "")
        labels = tuple(printable(row.get(name) or "") for name in self._labels)
        self._entries.append(_Entry(row["path"], row["score"], row["width"], row["height"], note, labels))

    def write(self, path: Path, *, model: str, stamp: str, max_pixels: int) -> None:
        scored = sorted((entry for entry in self._entries if entry.score is not None), key=lambda entry: entry.score)
        scores = [entry.score for entry in scored]
        bins = Counter(min(max(int((score - 1) * BINS / 4), 0), BINS - 1) for score in scores)
        failures = [entry for entry in self._entries if entry.score is None]
        # Among few images, none is both one of the worst and one of the best.
        worst = scored[: min(PICTURES_AT_EACH_END, len(scored) // 2)]
        best = scored[len(worst) :][::-1][:PICTURES_AT_EACH_END]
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
                title: [(entry, picture(entry.path, THUMBNAIL_SIDE, max_pixels)) for entry in entries]
                for title, entries in (("Worst", worst), ("Best", best))
            },
            counts={
                name: Counter(entry.labels[index] for entry in scored).most_common()
                for index, name in enumerate(self._labels)
            },
            failed=len(failures),
            failures=failures[:FAILURES_LISTED],
            entries=[entry._replace(path=printable(entry.path)) for entry in self._entries],
        )
