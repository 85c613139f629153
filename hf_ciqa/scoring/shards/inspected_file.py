"""A file wrapper that checks declared sizes as pyarrow reads them, since pyarrow allocates any size it finds."""

import io
import struct
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from ...models.images import ImageError

#: A Parquet page or an Arrow batch is unpacked whole.
MAX_BLOCK_BYTES, MAX_GROWTH_BYTES = 2**31, 2**29
_MOST_REMEMBERED_BYTES = 2**27


def check_block(what: str, stored: int, unpacked: int) -> None:
    if unpacked > MAX_BLOCK_BYTES or unpacked - stored > MAX_GROWTH_BYTES:
        limit = min(MAX_BLOCK_BYTES, stored + MAX_GROWTH_BYTES)
        raise ImageError(
            f"too large: {what} unpacks to {unpacked:,} bytes, and may have {limit:,}; "
            "write the table with fewer rows in a group"
        )


class InspectedFile(io.RawIOBase):
    """Runs checks on the bytes while they are read, so a remote file needs no extra requests."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size = file, file.seek(0, io.SEEK_END)
        self._position = 0
        self._places: list[int] = []
        self._checks: dict[int, Callable[[int], None]] = {}
        self._last_read = (0, b"")
        self._is_previewed = False
        self._remembered: dict[tuple[int, int], bytes] = {}

    def inspect(self, place: int, check: Callable[[int], None]) -> None:
        """Call `check` with `place` when the byte there is next read."""
        if place not in self._checks:
            insort(self._places, place)
        self._checks[place] = check

    @contextmanager
    def previewed(self) -> Iterator[None]:
        """Cache what is read in this block, so that it can be read once more without I/O."""
        self._is_previewed = True
        try:
            yield
        finally:
            self._is_previewed = False

    def peek(self, place: int, length: int) -> bytes:
        start, content = self._last_read
        length = max(min(length, self.size - place), 0)
        if start <= place and place + length <= start + len(content):
            return content[place - start : place - start + length]
        self._file.seek(place)
        return self._file.read(length)

    def read(self, size: int = -1) -> bytes:
        start = self._position
        size = max(self.size - start, 0) if size < 0 else min(size, max(self.size - start, 0))
        check_block("a part of it", size, size)
        content = self._remembered.pop((start, size), None) or self.peek(start, size)
        if self._is_previewed and sum(length for _, length in self._remembered) + size <= _MOST_REMEMBERED_BYTES:
            self._remembered[start, size] = content
        self._last_read, self._position = (start, content), start + len(content)
        try:
            while (at := bisect_left(self._places, start)) < len(self._places) and self._places[at] < self._position:
                place = self._places.pop(at)
                with suppress(LookupError, struct.error, RecursionError):  # pyarrow names the damage.
                    self._checks.pop(place)(place)
        finally:
            self._last_read = (0, b"")
        return content

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
