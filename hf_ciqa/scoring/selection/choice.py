"""Chooses the rows to keep from files of scores.

The files are parsed once. Their names and scores then wait in temporary files, over which the later passes run, so
memory holds one byte for each row, and an entry for each group.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np
import xxhash

from ...models.errors import InputError
from ..jobs.earlier_rows import identity
from ..score_files import ScoreFiles, as_text
from ..shards.members import SEPARATOR
from .places import folder_of, shard_of
from .rule import Per, ScoreRange, Top
from .spill import Spill

ROWS_IN_MEMORY, MEMBERS_IN_MEMORY = 2**20, 2**18
_MOST_OPEN_FILES = 200


class _Numbers(NamedTuple):
    """The numeric columns of one batch. `rows` is its position among all scored rows."""

    rows: slice
    hashes: np.ndarray
    scores: np.ndarray
    groups: np.ndarray


class ScoredMember(NamedTuple):
    #: None if the file of scores has no column for it.
    key: str | None
    is_kept: bool


class Choice:
    """The rows within `wanted`, and of those the `top` ones. Of a path's rows only the last counts."""

    def __init__(self, files: ScoreFiles, wanted: ScoreRange, top: Top | None, per: Per | None) -> None:
        self._per = per
        self._names, self._numbers = Spill(), Spill()
        self._group_by_spelling: dict[bytes | None, int] = {}
        self._group_by_identity: dict[bytes, int] = {}
        self.scored = self.failed = 0
        for batch in files.batches(["path", "key", "score"]):
            self._take(batch)
        self._is_kept = np.ones(self.scored, bool)
        self._drop_repeated()
        self.repeated = self.scored - self.kept
        self.scored -= self.repeated
        for each in self._numbers:
            self._is_kept[each.rows] &= (wanted.lowest <= each.scores) & (each.scores <= wanted.highest)
        if top is not None:
            self._keep_top(top)

    def close(self) -> None:
        self._names.close()
        self._numbers.close()

    @property
    def kept(self) -> int:
        return int(np.count_nonzero(self._is_kept))

    def score_range(self) -> tuple[float, float]:
        """The lowest and the highest score that is kept."""
        lowest, highest = math.inf, -math.inf
        for each in self._numbers:
            scores = each.scores[self._is_kept[each.rows]]
            lowest, highest = scores.min(initial=lowest), scores.max(initial=highest)
        return lowest, highest

    def paths(self, *, kept_only: bool = True) -> Iterator[list[bytes]]:
        """In batches, in the order of the files."""
        for rows, paths, _ in self._names:
            yield (paths.filter(self._is_kept[rows]) if kept_only else paths).to_pylist()

    def shards(self) -> Iterator[tuple[str, dict[str, ScoredMember]]]:
        """Each shard that has a kept member, with all its scored members by name, in whatever order the rows lie."""
        with ExitStack() as stack:
            count = min(len(self._is_kept) // MEMBERS_IN_MEMORY + 1, _MOST_OPEN_FILES)
            buckets = [stack.enter_context(closing(Spill())) for _ in range(count)]
            for rows, paths, keys in self._names:
                by_bucket: defaultdict[int, list[Any]] = defaultdict(list)
                for row in zip(paths.to_pylist(), keys.to_pylist(), self._is_kept[rows].tolist(), strict=True):
                    if shard := shard_of(row[0]):
                        by_bucket[self._group(shard) % count].append((shard, *row))
                for number, members in by_bucket.items():
                    buckets[number].append(members)
            for bucket in buckets:
                shards: dict[int, tuple[str, dict[str, ScoredMember]]] = {}
                for shard, path, key, is_kept in (each for members in bucket for each in members):
                    if (group := self._group(shard)) not in shards:
                        shards[group] = (as_text(shard), {})
                    name = as_text(path[len(shard) + len(SEPARATOR) :])
                    shards[group][1][name] = ScoredMember(key and as_text(key), is_kept)
                yield from (each for each in shards.values() if any(member.is_kept for member in each[1].values()))

    def _take(self, batch: Any) -> None:
        scored = batch.filter(batch["score"].is_valid())
        paths = scored["path"].to_numpy(zero_copy_only=False)
        rows = slice(self.scored, self.scored + len(paths))
        hashes = np.fromiter(map(xxhash.xxh3_64_intdigest, paths), np.uint64, len(paths))
        self._names.append((rows, scored["path"], scored["key"]))
        self._numbers.append(_Numbers(rows, hashes, scored["score"].to_numpy(), self._groups(paths)))
        self.scored += len(paths)
        self.failed += len(batch) - len(paths)

    def _groups(self, paths: np.ndarray) -> np.ndarray:
        if self._per is None:
            return np.zeros(len(paths), np.int32)
        places = list(map(folder_of if self._per is Per.folder else shard_of, paths))
        if None in places:
            raise InputError(f"{as_text(paths[places.index(None)])}: is in no shard; use --per folder")
        return np.fromiter(map(self._group, places), np.int32, len(paths))

    def _group(self, place: Any) -> int:
        """Return the group's number, which is the same for `photos/` and `./photos/`."""
        if (group := self._group_by_spelling.get(place)) is None:
            group = self._group_by_identity.setdefault(identity(as_text(place)), len(self._group_by_identity))
            self._group_by_spelling[place] = group
        return group

    def _drop_repeated(self) -> None:
        passes = math.ceil(self.scored / ROWS_IN_MEMORY)
        for number in range(passes):
            hashes, rows = [], []
            for each in self._numbers:
                [chosen] = np.nonzero(each.hashes % passes == number)
                hashes.append(each.hashes[chosen])
                rows.append(each.rows.start + chosen)
            order = np.argsort(joined := np.concatenate(hashes), kind="stable")
            is_repeated = joined[order[:-1]] == joined[order[1:]]
            self._is_kept[np.concatenate(rows)[order[:-1][is_repeated]]] = False

    def _keep_top(self, top: Top) -> None:
        """Keep each group's best rows by radix selection. Each pass fixes one bit of every group's cut-off rank."""
        cuts = np.zeros(max(len(self._group_by_identity), 1), np.uint64)
        with closing(Spill()) as candidates:
            for each in self._numbers:
                within = self._is_kept[each.rows]
                candidates.append((_ranks(each)[within], each.groups[within]))

            def count_from(lowest: np.ndarray) -> np.ndarray:
                counts = np.zeros(len(lowest), np.int64)
                for ranks, groups in candidates:
                    np.add.at(counts, groups, (ranks >= lowest[groups]).astype(np.int64))
                return counts

            reached = count_from(cuts)
            wanted = np.array([top.of(count) for count in reached.tolist()])
            for bit in reversed(range(64)):
                if np.array_equal(reached, wanted):
                    break
                counts = count_from(trial := cuts | np.uint64(1 << bit))
                cuts, reached = np.where(counts >= wanted, trial, cuts), np.where(counts >= wanted, counts, reached)
        for each in self._numbers:
            self._is_kept[each.rows] &= _ranks(each) >= cuts[each.groups]


def _ranks(numbers: _Numbers) -> np.ndarray:
    """Integers in the order of the scores. The path's hash breaks ties, so the order of the rows does not matter."""
    bits = numbers.scores.astype(np.float32).view(np.uint32)
    ordered = np.where(bits >> 31, ~bits, bits | np.uint32(1 << 31))
    return ordered.astype(np.uint64) << 32 | numbers.hashes >> 32
