"""Decodes JPEGs and reports libjpeg's warnings. Pillow ignores them, and fills in missing pixels silently."""

import io
import re
from typing import Any

import numpy as np
from PIL import Image

from .image_jpeg import END, Scans, with_end_marker

try:
    import simplejpeg
except ImportError:  # Remote code may run without this package, and JPEGs must still work.
    simplejpeg = None

_COLOUR_SPACES = {"RGB": "RGB", "L": "GRAY"}
_OF_DATA = re.compile(r"Corrupt JPEG data: (.+)|(Inconsistent progression.+)")
_ENDS_EARLY = "premature end"
_LEFT_OVER = "extraneous bytes before marker 0xd9"
# Overwritten data often decodes to a few blocks too few, though nothing was cut off.
_MAX_FILLED_FRACTION = 0.01
# Up to this many trailing zeros may be real data and not padding.
_OWN_ZEROS = 8
_LACKS_PIXELS = "its data ends before the picture does"


def load_jpeg(image: Any) -> tuple[Image.Image, str | None]:
    """The pixels of an unloaded JPEG, and a warning if its data is corrupt. Raises `OSError` if it lacks pixels.

    An intact file is decoded only once, to the same pixels as in Pillow. `image` stays unloaded.
    """
    image.fp.seek(image.tile[0].offset)
    content = image.fp.read()
    scans = Scans(content)
    zeroed = "a stretch of the file is zeros" if scans.has_zeroed_stretch() else ""
    if scans.are_all_there and not zeroed and (intact := _strictly_decoded(content, image)) is not None:
        return intact, None
    warning = _damage_warning(scans, image.mode)
    has_end = content.find(END, scans.end) >= 0
    is_cut = not has_end or not scans.are_all_there or content.endswith(bytes(_OWN_ZEROS + 1), 0, scans.end)
    ends_early = _ENDS_EARLY in warning
    if ends_early and is_cut:
        raise OSError(_LACKS_PIXELS)
    if not scans.are_all_there and not (has_end and scans.is_progressive):
        raise OSError(_LACKS_PIXELS)
    image = _loaded_by_pillow(image, content)
    if warning and _LEFT_OVER not in warning and _filled_fraction(image) > _MAX_FILLED_FRACTION:
        raise OSError(_LACKS_PIXELS if ends_early else f"part of the picture is missing ({warning})")
    if not scans.are_all_there:
        warning = "the scans with its finest detail are missing"
    warning = warning or zeroed
    return image, f"corrupt data: part of the picture may be wrong ({warning})" if warning else None


def _strictly_decoded(content: bytes, image: Any) -> Image.Image | None:
    """Decode the file, or return None if libjpeg warns or the colour mode is unusual."""
    width, height = image.size  # `Image.draft` may have reduced this size.
    if simplejpeg is None or image.mode not in _COLOUR_SPACES:
        return None
    # The buffer holds the decoder to the size that was checked against the limit.
    buffer = np.empty(width * height * len(image.mode), np.uint8)
    draft = {"min_width": width, "min_height": height} if _draft_scale(image) > 1 else {}
    try:
        pixels = simplejpeg.decode_jpeg(content, _COLOUR_SPACES[image.mode], buffer=buffer, **draft)
    except ValueError:
        return None
    if pixels.shape[:2] != (height, width):
        return None
    result = Image.frombytes(image.mode, image.size, pixels.data)
    result.info = dict(image.info)
    return result


def _damage_warning(scans: Scans, mode: str) -> str:
    """Describe the damage in the scan data, or return an empty string."""
    if simplejpeg is None:
        return ""
    coded = scans.without_metadata()
    if (warning := _libjpeg_warning(coded, mode)) == "":
        return ""
    # Zeros at the end are a camera's padding, or stand where a download stopped, and would decode as pixels.
    bare = len(coded.rstrip(b"\0"))
    if warning is None:  # simplejpeg refuses unusual subsampling.
        return "" if with_end_marker(coded[: bare + _OWN_ZEROS]) else f"{_ENDS_EARLY} of data segment"
    for length in range(bare, min(bare + _OWN_ZEROS + 1, len(coded))):
        if _ENDS_EARLY not in (warning := _libjpeg_warning(coded[:length], mode) or ""):
            break
    return warning


def _libjpeg_warning(coded: bytes, mode: str) -> str | None:
    """Return libjpeg's first warning, or None if it cannot read the file. The smallest scale makes this fast."""
    try:
        simplejpeg.decode_jpeg(coded + END, "CMYK" if mode == "CMYK" else "GRAY", min_width=1, min_height=1)
    except ValueError as error:
        if "Insufficient memory" in str(error):  # This says nothing about the file.
            raise MemoryError from error
        found = _OF_DATA.search(str(error))
        return found[1] or found[2] if found else None
    return ""


def _draft_scale(image: Any) -> int:
    return image.decoderconfig[0] if image.decoderconfig else 1


def _loaded_by_pillow(image: Any, content: bytes) -> Image.Image:
    def twin_from(content: bytes) -> Image.Image:
        twin, scale = Image.open(io.BytesIO(content), formats=["JPEG"]), _draft_scale(image)
        twin.draft(image.mode, (twin.width // scale or 1, twin.height // scale or 1))
        twin.load()
        twin.info = dict(image.info)
        return twin

    try:
        return twin_from(content)
    except OSError:
        if (whole := with_end_marker(content)) is None:
            raise
        return twin_from(whole)


def _filled_fraction(image: Image.Image) -> float:
    """libjpeg fills the blocks that it has no data for with mid-grey, which CMYK inverts."""
    sample = np.atleast_3d(np.asarray(image.resize((128, 512), Image.Resampling.NEAREST)))
    return float(np.isin(sample, (127, 128)).all(axis=2).mean())
