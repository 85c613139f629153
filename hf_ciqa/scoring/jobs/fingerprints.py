"""What each row was scored from, kept in a hidden file beside the results, so that a changed source is noticed.

The file is JSON Lines: a header, and then `[mark, tag, digest]` for each row. A mark stands for a row's content, so
rows may be sorted or deleted. Without this file, or a line of it, a job still resumes.
"""

import json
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
#: Under this name a row carries its fingerprint from the scorer to the job, which takes it off.
FIELD = "fingerprint"


class Fingerprint(NamedTuple):
    """An equal `tag` spares reading the source. An equal `digest` spares scoring one that was only copied."""

    tag: str | None = None
    digest: str | None = None


def version_now(source: Source) -> Version | None:
    """None for what cannot be looked at: a file that is gone, or a URL, which would cost a request."""
    if isinstance(source, Member):
        return source.version
    with suppress(OSError, ValueError):
        return None if is_remote(source) else version_of(Path(source).stat())
    return None


def digest_now(source: Source) -> str | None:
    content = source.loaded().content if isinstance(source, Member) else source
    if isinstance(content, bytes):
        return xxhash.xxh3_64_hexdigest(content) if content else None
    with suppress(OSError, ValueError):
        if not is_remote(content) and Path(content).is_file():
            digest = xxhash.xxh3_64()
            for block in read_blocks(Path(content)):
                digest.update(block)
            return digest.hexdigest()
    return None


def tag_of(source: Source) -> str | None:
    """A table's tag says nothing of a file that one of its rows names."""
    names_a_file = isinstance(source, Member) and isinstance(source.content, str)
    version = None if names_a_file else version_now(source)
    return None if version is None else hashed_tag(version)


def hashed_tag(version: Version) -> str | None:
    return version.tag and xxhash.xxh3_64_hexdigest(version.tag.encode(errors="replace"))


def mark_of(row: Row) -> int:
    """The same for a row before and after its trip through a CSV."""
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
        # Each entry begins its line, so none is spoilt by a torn one before it.
        self._write("\n" + json.dumps([f"{mark:x}", *fingerprint]))

    def _write(self, text: str) -> None:
        if self._file is not None:
            with suppress(OSError):  # If the disk is full, the next row says so.
                self._file.write(text.encode())

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
