"""A zip's entries: their names, and their bytes in bounded memory."""

import bz2
import copy
import io
import lzma
import struct
import zipfile
import zlib
from typing import IO, Any

from ...models.images import ImageError


def name_in_zip(entry: zipfile.ZipInfo) -> str:
    """macOS and many Unix tools write UTF-8 without the flag that says so."""
    try:
        return entry.filename if entry.flag_bits & 0x800 else entry.filename.encode("cp437").decode()
    except UnicodeError:
        return entry.filename


def open_in_zip(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & 1:
        raise ImageError("encrypted; unpack it with its password first")
    try:
        if entry.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            return io.BufferedReader(_Unpacked(archive, entry))
        return archive.open(entry)
    except NotImplementedError as error:
        raise ImageError(f"{str(error).lower()}; unpack it first") from None


class _Unpacked(io.RawIOBase):
    """`zipfile` unpacks bzip2 and LZMA with no limit, however little is asked for and whatever size is stated."""

    def __init__(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        stored = copy.copy(entry)
        stored.compress_type, stored.file_size = zipfile.ZIP_STORED, entry.compress_size
        del stored.CRC  # It is that of the unpacked bytes.
        packed = archive.open(stored)
        self._entry, self._left, self._checksum = entry, entry.file_size, 0
        self._file: Any
        if entry.compress_type == zipfile.ZIP_BZIP2:
            self._file = bz2.BZ2File(packed)
        else:
            bits, window = struct.unpack("<4xBI", packed.read(9))
            settings = {"id": lzma.FILTER_LZMA1, "lc": bits % 9, "lp": bits // 9 % 5, "pb": bits // 45}
            filters = [settings | {"dict_size": window}]
            self._file = lzma.LZMAFile(packed, format=lzma.FORMAT_RAW, filters=filters)  # noqa: SIM115

    def readinto(self, buffer: Any) -> int:
        piece = self._file.read(min(len(buffer), self._left, 2**20))
        buffer[: len(piece)] = piece
        self._left -= len(piece)
        self._checksum = zlib.crc32(piece, self._checksum)
        if not (piece and self._left) and self._checksum != self._entry.CRC:
            raise zipfile.BadZipFile(f"Bad CRC-32 for file {self._entry.filename!r}")
        return len(piece)

    def readable(self) -> bool:
        return True
