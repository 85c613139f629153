"""Reads the members of a local or remote shard, and of a dataset on the Hub."""

import io
import stat
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ...models.errors import InputError
from ...models.image_formats import has_image_suffix
from ...models.images import ImageError, is_url
from ...models.retries import NOT_READ, SHORT_WAITS, is_transient, retried
from ...models.urls import open_url
from ..jobs.image_sources import PassedOver, is_clutter
from .archives import tar_members, zip_members
from .hub_files import listed, open_on_hub
from .members import (
    HUB_PREFIX,
    Member,
    NoImageColumn,
    Shard,
    Version,
    cause_of,
    check_size,
    kind_of_shard,
    read_at_most,
    version_of,
)
from .remote_file import RemoteFile

_BLOCK_BYTES = 4 * 2**20

#: The shards and `hf://` addresses that were read to the end. Any member that was not seen in them no longer exists.
ReadThrough = dict[str, Version]


@dataclass
class Search:
    """One search for images, and what it has met on the way. `column` is the one column or extension to read."""

    column: str | None = None
    passed_over: PassedOver = field(default_factory=PassedOver)
    read_through: ReadThrough = field(default_factory=dict)

    def nothing_found(self, where: str) -> InputError:
        among = f" among {self.passed_over}" if self.passed_over.counts else ""
        return InputError(f"{where}: no images found{among}")


class OpenShard(NamedTuple):
    file: Any
    version: Version
    remote: RemoteFile | None = None


def open_shard(shard: str) -> OpenShard:
    kind = kind_of_shard(shard)
    if shard.startswith(HUB_PREFIX):
        remote = open_on_hub(shard, in_order=kind == "tar")
    elif is_url(shard):
        remote = RemoteFile(partial(open_url, shard), in_order=kind == "tar")
    else:
        status = Path(shard).stat()
        if not stat.S_ISREG(status.st_mode):  # Opening a named pipe would wait for ever.
            raise ImageError("not a regular file")
        if not status.st_size:
            raise ImageError("empty file")
        return OpenShard(Path(shard).open("rb"), version_of(status))
    # Parquet's reader jumps between columns and knows where each ends, so reading ahead would fetch bytes twice.
    return OpenShard(remote if kind == "parquet" else io.BufferedReader(remote, _BLOCK_BYTES), remote.version, remote)


def shard_members(shard: str, search: Search, *, named: bool = True) -> Iterator[Member]:
    """Yield a shard's members, and any failure as an error member. A table without images fails only if `named`."""
    last = None
    with closing(_Reading(shard, search.column)) as reading:
        try:
            while member := reading.next_member():
                last = member.key or last
                yield member
            search.read_through[shard] = reading.version
        except Exception as error:  # Readers raise many types of error on damaged files.
            if isinstance(error, NoImageColumn) and not named:
                search.passed_over.add(shard)
                search.read_through[shard] = reading.version
            else:
                lost = "" if last is None else f"; what follows the key {last} is lost"
                yield Member.damage(shard, cause_of(error) + lost)
        search.passed_over.counts.update(reading.passed_over.counts)


class _Reading:
    """Reads a shard, and reopens it after a transient failure, which leaves a decompressor in an unknown state."""

    def __init__(self, shard: str, column: str | None) -> None:
        self._shard, self._column = shard, column
        self._members: Generator[Member] | None = None
        self._current: Member | None = None
        self._remote: RemoteFile | None = None
        self._given = 0
        self.version, self.passed_over = Version(), PassedOver()

    def next_member(self) -> Member | None:
        self._raise_failure()
        member = self._with_retries(self._advance)
        self._given += 1
        if member is None:
            return None
        return replace(member, version=self.version, read=member.read and partial(self._with_retries, self._content))

    def _advance(self) -> Member | None:
        self._current = None
        self._current = next(self._members or self._opened(self._given), None)
        self._raise_failure()
        return self._current

    def _content(self) -> bytes | str:
        if self._members is None:
            try:
                self._current = next(self._opened(self._given - 1))
            except Exception:
                self.close()  # Or the shard would seem to have ended here.
                raise
        assert self._current is not None and self._current.read is not None
        return self._current.read()

    def _with_retries(self, step: Callable[[], Any]) -> Any:
        def attempt() -> Any:
            try:
                return step()
            except Exception as error:
                self._raise_failure()
                if should_retry(error):
                    self.close()
                raise

        def should_retry(error: Exception) -> bool:
            return not isinstance(error, ImageError) and is_transient(error)

        return retried(attempt, SHORT_WAITS, should_retry)

    def _raise_failure(self) -> None:
        if self._remote is not None and self._remote.failure is not None:
            raise self._remote.failure from None

    def _opened(self, skipped: int) -> Iterator[Member]:
        self._members, self.passed_over = self._all_members(), PassedOver()
        return islice(self._members, skipped, None)

    def _all_members(self) -> Generator[Member]:
        kind = kind_of_shard(self._shard)
        if kind in ("tar", "zip"):
            members = tar_members if kind == "tar" else zip_members
        else:
            from . import tables  # pyarrow is slow to import.

            members = tables.parquet_members if kind == "parquet" else tables.arrow_members
        file, version, self._remote = open_shard(self._shard)
        with file:
            if self._given and version != self.version:
                raise ImageError(f"{NOT_READ}: it changed while it was being read")
            self.version = version
            yield from members(file, self._shard, self._column, self.passed_over)

    def close(self) -> None:
        members, self._members, self._current = self._members, None, None
        if members is not None:
            members.close()


def listed_on_hub(address: str, search: Search) -> Iterator[Member | Shard]:
    """The shards and the loose images at an `hf://` address: a repository, a folder, a file or a pattern."""
    try:
        repository, files = listed(address)
    except Exception as error:
        yield Member.damage(address, cause_of(error, of_a_server=True))
        return
    for file, facts in files.items():
        name, path = file.removeprefix(f"{repository}/"), HUB_PREFIX + file
        if any(map(is_clutter, name.split("/"))):
            search.passed_over.add_hidden()
        elif kind_of_shard(name):
            yield Shard(path, partial(shard_members, path, search, named=len(files) == 1))
        elif has_image_suffix(name):
            read = partial(_download, path, facts["size"])
            yield Member(path, HUB_PREFIX + repository, name, read, version=Version(facts.get("blob_id")))
        else:
            search.passed_over.add(name)
    if "*" in address or not kind_of_shard(address):
        search.read_through[address] = Version()


def _download(path: str, size: int) -> bytes:
    check_size(size)
    with io.BufferedReader(open_on_hub(path, in_order=True)) as file:
        return read_at_most(file)
