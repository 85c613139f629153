"""Tracks the rows of earlier runs, and decides whether each is still valid for its source."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass

from ...models.retries import is_retryable
from ..shards.members import SEPARATOR, Member, Source, is_remote, kind_of_shard, path_of, shard_in
from ..shards.reading import ReadThrough
from .fingerprints import Fingerprint, Fingerprints, digest_now, hashed_tag, mark_of, tag_of, version_now
from .formats import Row
from .outputs import RowWriter


@dataclass(slots=True)
class EarlierRow:
    """`key` is None where the file has no column for it."""

    writer: RowWriter
    number: int
    mark: int
    shard: str | None
    key: bytes | None
    fingerprint: Fingerprint | None
    is_to_retry: bool
    #: Another row with the same path, which a list or an archive may name twice.
    following: "EarlierRow | None" = None

    def has_key(self, key: str | None) -> bool:
        return self.key in (None, _encoded(key or ""))


class EarlierRows:
    def __init__(self, fingerprints: Fingerprints) -> None:
        self._fingerprints = fingerprints
        self._waiting: dict[bytes, EarlierRow] = {}
        self._with_other_keys: set[str | None] = set()

    def add(self, row: Row, writer: RowWriter, number: int) -> None:
        path, mark = row["path"], mark_of(row)
        fingerprint = self._fingerprints.known.get(mark)
        shard = row.get("shard") or shard_in(path) or (path if kind_of_shard(path) else None)
        # Early releases reported a broken connection as damage, so an error without a fingerprint is retried.
        is_to_retry = bool(row["error"]) and (fingerprint is None or is_retryable(row["error"]) or path == shard)
        key = _encoded(row["key"] or "") if "key" in row else None
        earlier = EarlierRow(writer, number, mark, shard and sys.intern(shard), key, fingerprint, is_to_retry)
        last = self._waiting.setdefault(identity(path), earlier)
        if last is not earlier:
            while last.following is not None:
                last = last.following
            last.following = earlier

    def take(self, source: Source) -> EarlierRow | None:
        if not self._waiting or (earlier := self._waiting.pop(name := identity(path_of(source)), None)) is None:
            return None
        if earlier.following is not None:
            self._waiting[name] = earlier.following
        return earlier

    def still_holds(self, earlier: EarlierRow, source: Source) -> bool:
        if earlier.is_to_retry:
            return False
        if isinstance(source, Member) and not earlier.has_key(source.key):
            self._with_other_keys.add(earlier.shard)
            return False
        if (version := version_now(source)) is None:  # Keep the row, since a file may be deleted once it is scored.
            return True
        tag, before = tag_of(source), earlier.fingerprint
        if before is None:
            holds, digest = (version.modified or 0) <= self._fingerprints.unknown_until, None
        elif tag is not None and tag == before.tag:
            return True
        else:
            holds, digest = before.digest is not None and before.digest == digest_now(source), before.digest
        if holds and (tag := tag_of(source)):
            self._fingerprints.add(earlier.mark, Fingerprint(tag, digest))
        return holds

    def left_behind(self, read_through: ReadThrough) -> Iterator[EarlierRow]:
        """Yield the rows of members that a shard no longer holds, and of failures that did not recur.

        An unchanged shard keeps its other rows, which may be from another `--image-column`.
        """
        versions = {identity(shard): version for shard, version in read_through.items()}
        for name, first in self._waiting.items() if versions else ():
            earlier: EarlierRow | None = first
            while earlier is not None:
                if earlier.shard and (version := versions.get(shard := identity(earlier.shard))):
                    if earlier.fingerprint is None:
                        is_newer = (version.modified or 0) > self._fingerprints.unknown_until
                        has_changed = is_newer or earlier.shard in self._with_other_keys
                    else:
                        has_changed = version.tag is None or hashed_tag(version) != earlier.fingerprint.tag
                    is_within = name.startswith(shard + SEPARATOR.encode())
                    if (earlier.is_to_retry and (is_within or name == shard)) or (has_changed and is_within):
                        yield earlier
                earlier = earlier.following


def identity(path: str) -> bytes:
    """A key that is equal for `photos/a.jpg` and `./photos/a.jpg`, and survives a round trip through CSV."""
    return _encoded(path if is_remote(path) else os.path.abspath(path))  # noqa: PTH100


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")
