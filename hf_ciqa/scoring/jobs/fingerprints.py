"""Records each row's source in a hidden file next to the results, so that a resumed job notices changes.

The file is JSON Lines: a header, and then `[mark, tag, digest]` for each row. A mark is a hash of a row's content, so
users may sort or delete rows. A job still resumes if this file or some of its lines are missing.
"""
# ruff: noqa: PTH113, PTH116 -- this runs for every image, and pathlib is several times slower than os.

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import xxhash

from ...models.errors import check_format_version
from ...zoo.weights import read_blocks
from ..shards.members import Member, Source, Version, is_remote, version_of
from .formats import Row

FORMAT_VERSION = 1
#: The temporary row field that carries the fingerprint from the scorer to the job.
FIELD = "fingerprint"


class Fingerprint(NamedTuple):
    """`tag` hashes the file's size and times, and `digest` its content, which is read only if the tag differs."""

    tag: str | None = None
    digest: str | None = None


def version_now(source: Source) -> Version | None:
    """Return the source's version, or None for a missing file or a URL, which would need a request."""
    if isinstance(source, Member):
        return source.version
    with suppress(OSError, ValueError):
        return None if is_remote(source) else version_of(os.stat(source))
    return None


def digest_now(source: Source) -> str | None:
    content = source.loaded().content if isinstance(source, Member) else source
    if isinstance(content, bytes):
        return xxhash.xxh3_64_hexdigest(content) if content else None
    with suppress(OSError, ValueError):
        if not is_remote(content) and os.path.isfile(content):
            digest = xxhash.xxh3_64()
            for block in read_blocks(Path(content)):
                digest.update(block)
            return digest.hexdigest()
    return None


def tag_of(source: Source) -> str | None:
    """Return the hashed version tag. A file that a table's row links to has none, as the table's does not cover it."""
    names_a_file = isinstance(source, Member) and isinstance(source.content, str)
    version = None if names_a_file else version_now(source)
    return None if version is None else hashed_tag(version)


def hashed_tag(version: Version) -> str | None:
    return version.tag and xxhash.xxh3_64_hexdigest(version.tag.encode(errors="replace"))


def mark_of(row: Row) -> int:
    """A hash of the row's content that survives a round trip through CSV."""
    content = "\0".join(str(row.get(name) or "") for name in ("path", "score", "width", "height", "warning", "error"))
    return xxhash.xxh3_64_intdigest(content.encode("utf-8", "backslashreplace"))


def fingerprints_file(output: Path) -> Path:
    output = output.resolve()
    return output.with_name(f".{output.name}.sources")


class Fingerprints:
    """Nothing is written before `begin`, so a job that is refused leaves no file behind."""

    def __init__(self, output: Path | None = None) -> None:
        self._path = output and fingerprints_file(output)
        self._file: IO[bytes] | None = None
        self._goes_on = False
        self.known: dict[int, Fingerprint] = {}
        #: When the last row without a fingerprint was written, in seconds since 1970.
        self.unknown_until = 0.0

    def load(self, last_written: float) -> None:
        self.unknown_until = last_written
        if self._path is not None:
            with suppress(OSError), self._path.open("rb") as file:
                for line in file:
                    self._take(line)

    def _take(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
        except ValueError:
            return
        if isinstance(entry, dict):
            check_format_version(entry.get("format_version"), FORMAT_VERSION, self._path)
        with suppress(ValueError, TypeError, KeyError):
            if isinstance(entry, dict):
                self.unknown_until, self._goes_on = float(entry["unknown_until"]), True
            elif self._goes_on:
                mark, tag, digest = entry
                self.known[int(mark, 16)] = Fingerprint(tag and sys.intern(tag), digest)

    def begin(self) -> None:
        self.known.clear()
        if self._path is not None:
            with suppress(OSError):  # The results may be the only file in their folder that can be written.
                self._file = self._path.open("ab" if self._goes_on else "wb", buffering=0)
            if not self._goes_on:
                self._write(json.dumps({"format_version": FORMAT_VERSION, "unknown_until": self.unknown_until}))

    def add(self, mark: int, fingerprint: Fingerprint) -> None:
        # The newline comes first, so that a partly written entry cannot corrupt the next one.
        self._write("\n" + json.dumps([f"{mark:x}", *fingerprint]))

    def _write(self, text: str) -> None:
        if self._file is not None:
            with suppress(OSError):  # If the disk is full, the next row says so.
                self._file.write(text.encode())

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
