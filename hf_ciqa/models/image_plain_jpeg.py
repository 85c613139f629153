"""A fast path, without Pillow, for JPEGs that need only decoding and rotation.

Pillow holds the GIL while it parses a header and copies pixels, so threads that use it cannot keep a GPU busy.
"""
# ruff: noqa: PTH116, PTH123 -- this runs for every image, and pathlib is several times slower than os.

import os
import stat
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image

from .image_colours import transform_to_srgb
from .image_encodings import encoding_of
from .image_header import Header
from .image_jpeg import Scans
from .image_jpeg_damage import simplejpeg
from .images import turn_upright

_SUFFIXES = (".jpg", ".jpeg")
_LARGEST_FILE = 64 * 2**20
_BASELINE, _HUFFMAN_FRAMES = 0xC0, (0xC0, 0xC1, 0xC2)
_JFIF, _EXIF_OR_XMP, _PROFILE_OR_INDEX, _ADOBE = 0xE0, 0xE1, 0xE2, 0xEE
_XMP, _PROFILE = b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
# Each component's number and sampling factors in 4:4:4, 4:2:2 and 4:2:0 files.
_USUAL_LAYOUTS = [(b"\1\2\3", bytes([luma, 0x11, 0x11])) for luma in (0x11, 0x21, 0x22)]


@dataclass(frozen=True)
class PlainJpeg:
    """`size` is (height, width) as stored. `suits_nvjpeg` is true of baseline YCbCr files with a usual subsampling."""

    content: bytes
    size: tuple[int, int]
    turn: Image.Transpose | None
    suits_nvjpeg: bool

    def decode_into(self, pixels: np.ndarray) -> bool:
        """Fill (height, width, 3) with what Pillow would give. False if libjpeg finds fault with the file."""
        try:
            return bool(simplejpeg.decode_jpeg(self.content, "RGB", buffer=pixels).shape == pixels.shape)
        except ValueError:
            return False

    def is_intact(self) -> bool:
        """Check the data with libjpeg at its smallest scale, because nvJPEG does not report damage."""
        try:
            simplejpeg.decode_jpeg(self.content, "GRAY", min_width=1, min_height=1)
        except ValueError:
            return False
        return True


def plain_jpeg(source: Any) -> PlainJpeg | None:
    """Parse a local path or bytes. Returns None for any source that the Pillow path has to handle."""
    if simplejpeg is None or not (content := _content(source)).startswith(b"\xff\xd8\xff"):
        return None
    scans = Scans(content)
    if not scans.are_all_there or scans.has_zeroed_stretch():
        return None
    segments = scans.header_segments()
    frames = [(marker, data) for marker, data in segments if marker in _HUFFMAN_FRAMES]
    if len(frames) != 1 or (stated := _stated(segments)) is None:
        return None
    marker, frame = frames[0]
    if len(frame) not in (9, 15) or frame[0] != 8:  # grey or three components, of 8 bits
        return None
    if stated.get("icc_profile") and not _is_srgb(stated["icc_profile"]):
        return None
    turn = turn_upright(_with_info(stated)) if "exif" in stated or "xmp" in stated else None
    is_usual = marker == _BASELINE and (frame[6::3], frame[7::3]) in _USUAL_LAYOUTS
    suits_nvjpeg = is_usual and stated.get("adobe_transform", 1) == 1 and "has_more_pictures" not in stated
    return PlainJpeg(content, struct.unpack_from(">HH", frame, 1), turn, suits_nvjpeg)


def _content(source: Any) -> bytes:
    if isinstance(source, Mapping):
        source = source.get("bytes") or source.get("path")
    if isinstance(source, str | os.PathLike) and os.fsdecode(source).lower().endswith(_SUFFIXES):
        try:
            status = os.stat(source)
            if stat.S_ISREG(status.st_mode) and status.st_size <= _LARGEST_FILE:
                with open(source, "rb", buffering=0) as opened:
                    return opened.read(status.st_size)
        except (OSError, ValueError):  # The Pillow path reports the cause.
            return b""
    return source if isinstance(source, bytes) else b""


def _stated(segments: list[tuple[int, bytes]]) -> dict[str, Any] | None:
    """The metadata that matters, under Pillow's names. None if any is repeated, in several parts, or cut short."""
    found: list[tuple[str, Any]] = []
    for marker, data in segments:
        if marker == _EXIF_OR_XMP and data.startswith(b"Exif\0\0"):
            found.append(("exif", data))
        elif marker == _EXIF_OR_XMP and data.startswith(_XMP):
            found.append(("xmp", data.removeprefix(_XMP)))
        elif marker == _PROFILE_OR_INDEX and data.startswith(_PROFILE):
            if not data.startswith(_PROFILE + b"\1\1"):
                return None
            found.append(("icc_profile", data[len(_PROFILE) + 2 :]))
        elif marker == _PROFILE_OR_INDEX and data.startswith(b"MPF\0"):
            found.append(("has_more_pictures", True))
        elif marker in (_JFIF, _ADOBE) and len(data) < 12:
            return None
        elif marker == _ADOBE and data.startswith(b"Adobe"):
            found.append(("adobe_transform", data[11]))
    return stated if len(stated := dict(found)) == len(found) else None


def _with_info(info: dict[str, Any]) -> Image.Image:
    image = Image.Image()
    image.info.update(info)
    return image


@lru_cache(maxsize=32)
def _is_srgb(profile: bytes) -> bool:
    encoding_or_warning = encoding_of(_with_info({"icc_profile": profile}), Header(), is_deep=False)
    return transform_to_srgb(profile) is None and not any(encoding_or_warning)
