"""Distinguishes a JPEG that lacks only its end marker, which is complete, from one that lacks pixels."""

import hashlib
import io
import math
import re
import struct
from collections import Counter
from functools import cached_property
from itertools import takewhile

from PIL import Image

END = b"\xff\xd9"
# All but the restart markers, which lie within a scan.
_MARKER = re.compile(rb"\xff([^\x00\xd0-\xd7\xff])")
_SCAN = 0xDA
_CODESTREAM, _TILE_PART = b"\xff\x4f\xff\x51", 0xFF90
_HUFFMAN_TABLES, _FIRST_AC_TABLE = 0xC4, 0x10
_ZEROS = bytes(64)
_METADATA = {*range(0xE0, 0xF0), 0xFE}
_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
# Arbitrary data, repeated after each restart marker because a decoder skips everything up to the marker it expects.
_DATA = hashlib.shake_128().digest(256).replace(b"\xff", b"\xfe")
_FILLER = _DATA + b"".join(bytes([0xFF, 0xD0 + number]) + _DATA for number in range(8))
# One filler may happen to end a block as no data does, so several are tried, which differ in their first bits.
_FILLERS = [bytes([first]) + _FILLER for first in (0x3A, 0x55, 0x92, 0xAA, 0xC7, 0xE9)]


class Scans:
    """Where a JPEG's coded pixels lie, from its markers alone.

    A progressive file that was cut between two scans decodes without complaint, but blurred.
    """

    def __init__(self, content: bytes) -> None:
        self.are_all_there = self.is_progressive = False
        self._content, self._position, self._is_lossless = content, 2, False
        self._segments: list[tuple[int, int, int]] = []  # marker, start, end
        due: dict[int, int] | None = None  # For each component, a bit for each coefficient that is still missing.
        while not self.are_all_there and (found := _MARKER.search(content, self._position)):
            marker, start = found[1][0], found.end()
            end = start + int.from_bytes(content[start : start + 2])
            if found[0] == END or end > len(content):
                break
            segment, self._position = content[start + 2 : end], end
            self._segments.append((marker, found.start(), end))
            if marker in _FRAMES:
                due = dict.fromkeys(segment[6::3], 2**64 - 1)
                self.is_progressive, self._is_lossless = marker % 4 == 2, marker % 4 == 3
            elif marker == _SCAN and due is not None and len(segment) > 3:
                first, last, approximation = segment[-3:] if self.is_progressive else (0, 63, 0)
                if approximation % 16 == 0:  # The scan brings these coefficients' last bits.
                    brought = (2 ** (last + 1) - 1) >> first << first
                    due |= {each: due[each] & ~brought for each in segment[1:-3:2] if each in due}
                self.are_all_there = not any(due.values())

    def header_segments(self) -> list[tuple[int, bytes]]:
        """The marker and the data of each segment before the first scan."""
        before = takewhile(lambda segment: segment[0] != _SCAN, self._segments)
        return [(marker, self._content[start + 4 : end]) for marker, start, end in before]

    @cached_property
    def end(self) -> int:
        """The offset at which the last scan's data ends."""
        found = _MARKER.search(self._content, self._position)
        return found.start() if found else len(self._content)

    def has_zeroed_stretch(self) -> bool:
        """Whether the scan data contains a run of zeros, which decoders often accept silently.

        Zeros decode to blocks in which all frequencies are equal, which no real picture has. The exception is a file
        whose all-zero code means end of block, as in a flat picture with optimised tables.
        """
        first = self._content.find(_ZEROS, self._position)
        if first < 0 or self.is_progressive or self._is_lossless:
            return False
        symbol = 0
        for marker, start, end in self._segments:
            tables = self._content[start + 4 : end] if marker == _HUFFMAN_TABLES else b""
            while len(tables) > 17:
                symbol = tables[17] if tables[0] == _FIRST_AC_TABLE else symbol
                tables = tables[17 + sum(tables[1:17]) :]
        return bool(symbol and self._content[first : self.end].strip(b"\0\xff"))

    def without_metadata(self) -> bytes:
        """Return the file up to `end`, without the metadata and harmless flaws that would stop a strict decoder."""
        parts = [self._content[:2]]
        following = [start for _, start, _ in self._segments[1:]] + [self.end]
        for (marker, start, end), next_start in zip(self._segments, following, strict=False):
            segment = self._content[start:end]
            if marker == _SCAN:
                # Some phones leave these fields at zero, where they can have only one value.
                is_usual = not self.is_progressive and not self._is_lossless
                parts += [segment[:-3] + b"\0\x3f\0" if is_usual else segment, self._content[end:next_start]]
            elif marker not in _METADATA:
                parts.append(segment)
        return b"".join(parts).rstrip(b"\xff")


def with_end_marker(content: bytes) -> bytes | None:
    """The file with an end marker after its last scan, or None if more than that is missing.

    Given the marker, a decoder makes up whatever pixels are missing. So the file is also decoded with filler before
    the marker, which changes the picture only if its data had not ended.
    """
    if not (scans := Scans(content)).are_all_there:
        return None
    content = content[: scans.end].rstrip(b"\xff")
    try:
        unfilled = _digest(content + END)
        return content + END if all(_digest(content + each + END) == unfilled for each in _FILLERS) else None
    except OSError:
        return None


def _digest(content: bytes) -> bytes:
    with Image.open(io.BytesIO(content), formats=["JPEG"]) as image:
        return hashlib.sha256(image.tobytes()).digest()


def jpeg_2000_with_end_marker(content: bytes) -> bytes | None:
    """`with_end_marker` for JPEG 2000, whose headers state the number of tiles and the lengths of their parts."""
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
    return content[:position] + END if is_whole else None
