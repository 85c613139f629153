"""The properties of the main picture in an AVIF or HEIC file, of which Pillow gives only some (ISO 23008-12)."""

import struct
from collections.abc import Iterator
from typing import IO

_MOST_META_BYTES = 2**24


def main_properties(file: IO[bytes]) -> list[tuple[bytes, bytes]]:
    """Return each property's box type and content."""
    meta = dict(_boxes(_meta(file)[4:]))
    main = int.from_bytes(meta.get(b"pitm", b"")[4:])
    groups = list(_boxes(meta.get(b"iprp", b"")))
    properties = list(_boxes(dict(groups).get(b"ipco", b"")))
    numbers = [number for kind, content in groups if kind == b"ipma" for number in _associated(content, main)]
    return [properties[number - 1] for number in numbers if 0 < number <= len(properties)]


def clean_aperture(content: bytes, size: tuple[int, int]) -> tuple[int, int, int, int] | None:
    """The box that a `clap` property keeps, or None for one outside the picture, which viewers ignore."""
    if len(content) != 32 or 0 in (fractions := struct.unpack(">4IiIiI", content))[1::2]:
        return None
    width, height, across, down = (above / below for above, below in zip(fractions[::2], fractions[1::2], strict=True))
    left, top = int((size[0] - width) / 2 + across), int((size[1] - height) / 2 + down)
    right, bottom = left + round(width), top + round(height)
    return (left, top, right, bottom) if 0 <= left < right <= size[0] and 0 <= top < bottom <= size[1] else None


def _meta(file: IO[bytes]) -> bytes:
    start = file.seek(0)
    while len(header := file.read(8)) == 8:
        size = int.from_bytes(header[:4])
        size = int.from_bytes(file.read(8)) if size == 1 else size
        if header[4:] == b"meta":
            left = start + size - file.tell()
            return file.read(left if 0 <= left < _MOST_META_BYTES else _MOST_META_BYTES)
        if not 8 <= size < 2**48:
            break
        start = file.seek(start + size)
    return b""


def _boxes(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    start = 0
    while (size := int.from_bytes(content[start : start + 4])) >= 8:
        yield content[start + 4 : start + 8], content[start + 8 : start + size]
        start += size


def _associated(content: bytes, wanted: int) -> list[int]:
    """The numbers of an item's properties, from an `ipma` box. The top bit of each says only that it is essential."""
    item_bytes, number_bytes = 2 if content[:1] == b"\0" else 4, 1 + int.from_bytes(content[3:4]) % 2
    start = 8
    while start + item_bytes < len(content):
        item, count = int.from_bytes(content[start : start + item_bytes]), content[start + item_bytes]
        first = start + item_bytes + 1
        start = first + count * number_bytes
        if item == wanted:
            places = range(first, start, number_bytes)
            return [int.from_bytes(content[at : at + number_bytes]) % 2 ** (8 * number_bytes - 1) for at in places]
    return []
