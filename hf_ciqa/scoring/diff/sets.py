"""One side of a comparison: where its pictures or scores are, and what is kept of each row."""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError
from ..jobs.formats import Row
from ..jobs.image_sources import is_clutter, looks_like_image
from ..picture_names import plain_path
from ..score_files import ScoreFiles, expand, is_score_file
from ..shards.members import Source, is_remote, kind_of_shard
from ..shards.reading import Search
from ..shards.sources import expand_argument, find_sources

COLUMNS = ("path", "key", "score", "distortion", "error")


@dataclass
class ScoredSet:
    #: The argument as it was given.
    source: str
    paths: list[str]
    #: The paths as `plain_path` gives them, for pairing.
    names: list[str]
    #: NaN where a picture could not be scored.
    scores: NDArray[np.float64]
    distortions: list[str | None]
    notes: list[str]
    #: For a path with several rows, how many come before the one that is kept. An archive may repeat a name.
    repeats: dict[str, int]

    @property
    def is_scored(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.scores)


def open_side(argument: str, image_column: str | None) -> ScoreFiles | Iterator[Source]:
    """Return the score files, or the pictures to be scored. Raises if there are none."""
    paths = expand_argument(argument)
    if not any(map(is_remote, paths)):
        files = expand(paths)
        if len(files) == 1 and _holds_only_scores(files[0]):
            files = sorted(_visible(files[0]))
        if not any(map(_holds_pictures, files)):
            return ScoreFiles(files)
        if scores := next(filter(is_score_file, files), None):
            raise InputError(f"{argument}: names both pictures and scores, such as {scores}")
        paths = list(map(str, files))
    search = Search(image_column)
    sources = find_sources(paths, search)
    for first in sources:
        return chain([first], sources)
    raise search.nothing_found(argument)


def _visible(folder: Path) -> Iterator[Path]:
    return (path for path in folder.iterdir() if not is_clutter(path.name))


def _holds_only_scores(path: Path) -> bool:
    return path.is_dir() and any(_visible(path)) and all(map(is_score_file, _visible(path)))


def _holds_pictures(path: Path) -> bool:
    return path.is_dir() or (not is_score_file(path) and bool(kind_of_shard(str(path)) or looks_like_image(str(path))))


def gather(source: str, rows: Iterable[Row]) -> ScoredSet:
    """Collect the rows into a set. If a path has several rows, the last one with a score is used."""
    kept: dict[str, tuple[str, float, str | None]] = {}
    failures, repeats, extra_rows = dict[str, str](), dict[str, int](), Counter[str]()
    for row in rows:
        path, score, distortion = row["path"] or "", row["score"], row.get("distortion")
        if path in kept:
            extra_rows[path] += 1
        if score is not None and math.isfinite(score):
            if path in kept:
                repeats[path] = extra_rows[path]
            kept[path] = plain_path(path, row.get("key")), score, distortion and sys.intern(distortion)
            failures.pop(path, None)
        elif path not in kept:
            kept[path] = plain_path(path, row.get("key")), math.nan, None
            failures[path] = row["error"] or "no score"
    example = next((f"{path}: {cause}" for path, cause in failures.items()), "there are no rows")
    if len(failures) == len(kept):
        raise InputError(f"{source}: no picture has a score ({example})")
    notes = []
    if failures:
        notes.append(f"{source}: {len(failures):,} of {len(kept):,} pictures have no score, such as {example}")
    if extra_rows:
        notes.append(f"{source}: {extra_rows.total():,} rows repeat a path, and each picture counts once")
    names, scores, distortions = zip(*kept.values(), strict=True)
    return ScoredSet(source, list(kept), list(names), np.array(scores, float), list(distortions), notes, repeats)
