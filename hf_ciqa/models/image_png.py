"""Reads PNG chunks that Pillow skips, and opens files whose oversized metadata Pillow would reject."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from typing import IO

from PIL import Image, PngImagePlugin

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_METADATA = (b"tEXt", b"zTXt", b"iTXt", b"iCCP")
_XMP = b"XML:com.adobe.xmp"
_EXIF = (b"exif", b"Raw profile type exif")
_XMP_ORIENTATION = re.compile(rb'tiff:Orientation(="|>)[0-9]')
_MOST_INFLATED = 64 * 2**20


def _chunks(file: IO[bytes]) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's type, offset and length, with the file positioned at its content."""
    start = file.seek(len(PNG_SIGNATURE))
    while len(header := file.read(8)) == 8 and header[4:].isalpha() and header[4:] != b"IEND":
        length, kind = struct.unpack(">I4s", header)
        yield kind, start, length
        start = file.seek(start + length + 12)


def short_chunk(file: IO[bytes], wanted: bytes) -> bytes:
    """The first four bytes of a chunk that comes before the pixels, or none."""
    for kind, _, length in _chunks(file):
        if kind == wanted:
            return file.read(min(length, 4))
        if kind == b"IDAT":
            break
    return b""


def open_png(file: IO[bytes]) -> Image.Image:
    """Open a PNG. Pillow's metadata limits are global, so unneeded chunks are dropped from a file that exceeds them."""
    if _pillow_takes_metadata(file):
        return Image.open(file, formats=["PNG"])
    left_out, needed = [], {}
    for kind, start, length in _chunks(file):
        if kind in _METADATA:
            left_out.append((start, start + length + 12))
            content = file.read(min(length, _MOST_INFLATED))
            name = kind if kind == b"iCCP" else content.partition(b"\0")[0]
            if name in (b"iCCP", _XMP, *_EXIF) and name not in needed:
                needed[name] = _inflated(kind, content, _MOST_INFLATED)
    rest = io.BytesIO()
    file.seek(0)
    for start, end in left_out:
        rest.write(file.read(start - file.tell()))
        file.seek(end)
    rest.write(file.read())
    image = Image.open(rest, formats=["PNG"])
    if turn := _XMP_ORIENTATION.search(needed.pop(_XMP, b"")):
        image.info[_XMP.decode()] = turn[0].decode()
    for name, value in needed.items():
        key = "icc_profile" if name == b"iCCP" else name.decode()
        image.info[key] = value.decode("latin-1") if key.startswith("Raw") else value
    return image


def _pillow_takes_metadata(file: IO[bytes]) -> bool:
    total = 0
    for kind, _, length in _chunks(file):
        if kind in _METADATA:
            if length > PngImagePlugin.MAX_TEXT_CHUNK:
                return False
            content = file.read(length)
            size = len(_inflated(kind, content, PngImagePlugin.MAX_TEXT_CHUNK))
            total += size
            is_intact = file.read(4) == zlib.crc32(kind + content).to_bytes(4)
            if not is_intact or size >= PngImagePlugin.MAX_TEXT_CHUNK or total > PngImagePlugin.MAX_TEXT_MEMORY:
                return False
    return True


def _inflated(kind: bytes, content: bytes, most: int) -> bytes:
    """The start of a chunk's text or profile, or nothing if that is damaged."""
    value = content.partition(b"\0")[2]
    if kind == b"tEXt":
        return value
    if kind == b"iTXt":
        is_compressed, value = value.startswith(b"\1"), value[2:].split(b"\0", 2)[-1]
        if not is_compressed:
            return value
    else:
        value = value[1:]
    try:
        return zlib.decompressobj().decompress(value, most)
    except zlib.error:
        return b""
