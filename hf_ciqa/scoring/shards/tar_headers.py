"""Reads tar headers in bounded memory. `tarfile` trusts their sizes, and silently skips damage."""

import re
import tarfile
from typing import IO, Any

from ...models.images import ImageError

#: All the headers of one member: its long name, its extended attributes and its map of holes.
MAX_HEADER_BYTES = 2**20
_EXTENDED = (b"L", b"K", b"x", b"g", b"X")
_EMPTY_BLOCK = bytes(tarfile.BLOCKSIZE)
# Older Pythons take quadratic time over these in an extended header.
_ENDLESS_NUMBER = re.compile(rb"(?<!\d)\d{513}")
_InvalidHeader: Any = tarfile.InvalidHeaderError  # type: ignore[attr-defined]


def _too_large() -> ImageError:
    return ImageError(f"too large: a member's headers may have {MAX_HEADER_BYTES:,} bytes")


class _LimitedFile:
    """Wraps the file to limit the bytes read for one member's headers. `first` is a block that was already read."""

    def __init__(self, file: IO[bytes], first: bytes) -> None:
        self.file, self._first, self._left = file, first, MAX_HEADER_BYTES + 2 * tarfile.BLOCKSIZE
        self.tell = file.tell

    def read(self, size: int) -> bytes:
        if self._first:
            first, self._first = self._first, b""
            return first
        self._left -= size
        if self._left < 0 or (len(content := self.file.read(size)) > 512 and _ENDLESS_NUMBER.search(content)):
            raise _too_large()
        return content


def checked_header_class() -> Any:
    """Make a `TarInfo` class for one archive. It records whether a header was `damaged`, and whether it `ended`."""

    class Header(tarfile.TarInfo):
        __slots__ = ()
        damaged = ended = False

        @classmethod
        def fromtarfile(cls, archive: Any) -> Any:
            file = archive.fileobj
            if isinstance(file, _LimitedFile):  # The header that follows an extended one.
                return super().fromtarfile(archive)
            while (block := file.read(tarfile.BLOCKSIZE)) == _EMPTY_BLOCK:
                cls.ended = True
            archive.fileobj = _LimitedFile(file, block)
            try:
                header = super().fromtarfile(archive)
            except tarfile.HeaderError as error:
                if type(error).__name__ not in ("InvalidHeaderError", "SubsequentHeaderError"):
                    raise
                cls.damaged = True
                raise _InvalidHeader from error
            finally:
                archive.fileobj = file
            if header.size < 0:  # A negative size would seek backwards and loop for ever.
                cls.damaged = True
                raise _InvalidHeader
            # Global headers add up.
            if sum(len(name) + len(value) for name, value in archive.pax_headers.items()) > MAX_HEADER_BYTES:
                raise _too_large()
            cls.ended = False
            return header

        def _proc_member(self, archive: Any) -> Any:
            if self.type in _EXTENDED and not 0 <= self.size <= MAX_HEADER_BYTES:
                archive.fileobj.file.seek(max(self.size + -self.size % tarfile.BLOCKSIZE, 0), 1)
                raise _InvalidHeader
            return super()._proc_member(archive)  # type: ignore[misc]

    return Header
