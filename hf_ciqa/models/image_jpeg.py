"""A JPEG that lacks only its end marker is whole, whatever follows in its place. One that lacks pixels is not."""

import hashlib
import io
import math
import re
import struct
from collections import Counter
from itertools import product

from PIL import Image

_END = b"\xff\xd9"
# All but the restart markers, which lie within a scan.
_MARKER = re.compile(rb"\xff([^\x00\xd0-\xd7\xff])")
_SCAN = 0xDA
_CODESTREAM, _TILE_PART = b"\xff\x4f\xff\x51", 0xFF90
_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
# Arbitrary data, and more of it after each restart marker, since a decoder that awaits one skips all before it.
_DATA = hashlib.shake_128().digest(256).replace(b"\xff", b"\xfe")
_FILLER = _DATA + b"".join(bytes([0xFF, 0xD0 + number]) + _DATA for number in range(8))
# One filler may happen to end a block as no data does, so several are tried, which differ in their first bits.
_FILLERS = [bytes([first]) + _FILLER for first in (0x3A, 0x55, 0x92, 0xAA, 0xC7, 0xE9)]


def with_end_marker(content: bytes) -> bytes | None:
    """The file with an end marker after its last scan, or None if more than that is missing.

    Given the marker, a decoder makes up whatever pixels are missing. So the file is also decoded with filler before
    the marker, which changes the picture only if its data had not ended.
    """
    if (end := _end_of_last_scan(content)) is None:
        return None
    content = content[:end].rstrip(b"\xff")
    try:
        unfilled = _digest(content + _END)
        return content + _END if all(_digest(content + each + _END) == unfilled for each in _FILLERS) else None
    except OSError:
        return None


def _digest(content: bytes) -> bytes:
    with Image.open(io.BytesIO(content), formats=["JPEG"]) as image:
        return hashlib.sha256(image.tobytes()).digest()


def _end_of_last_scan(content: bytes) -> int | None:
    """None if a scan is missing: a progressive file that was cut between two decodes without complaint, but blurred."""
    due: set[tuple[int, int]] | None = None
    is_progressive, position = False, 2
    while found := _MARKER.search(content, position):
        if due == set():
            return found.start()
        marker, start = found[1][0], found.end()
        position = start + int.from_bytes(content[start : start + 2])
        segment = content[start + 2 : position]
        if found[0] == _END or position > len(content):
            return None
        if marker in _FRAMES:
            due, is_progressive = set(product(segment[6::3], range(64))), marker % 4 == 2
        elif marker == _SCAN and due is not None and len(segment) > 3:
            first, last, approximation = segment[-3:] if is_progressive else (0, 63, 0)
            if approximation % 16 == 0:  # The scan brings these coefficients' last bits.
                due -= set(product(segment[1:-3:2], range(first, last + 1)))
    return len(content) if due == set() else None


def jpeg_2000_with_end_marker(content: bytes) -> bytes | None:
    """The same for JPEG 2000, whose header counts the tiles, and each tile's parts state their number and length."""
    if (position := content.find(_CODESTREAM)) < 0 or len(content) < position + 40:
        return None
    width, height, _, _, tile_width, tile_height, left, top = struct.unpack_from(">8I", content, position + 8)
    tiles = math.ceil((width - left) / tile_width) * math.ceil((height - top) / tile_height)
    found: Counter[int] = Counter()
    due: dict[int, int] = {}
    position += 2
    while position + 12 <= len(content):
        marker, length, tile, part_length, _, parts = struct.unpack_from(">HHHIBB", content, position)
        if marker == _TILE_PART:
            found[tile] += 1
            due[tile] = parts or due.get(tile, 0)
        position += part_length if marker == _TILE_PART and part_length else length + 2
    is_whole = len(found) == tiles and found == due and len(content) - position in (0, 1)
    return content[:position] + _END if is_whole else None
