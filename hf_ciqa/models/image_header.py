"""Reads the header fields that Pillow does not expose. This must happen before loading closes the file."""

import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

from PIL import ExifTags, Image

from .image_boxes import clean_aperture, main_properties
from .image_png import short_chunk

# Not MPO, whose other pictures are previews and gain maps, nor PSD, whose frames are the layers of the first.
_ANIMATED = ("GIF", "PNG", "WEBP", "AVIF", "FLI")
_PAGED = ("TIFF", "HEIF", "DCX")
_NOTED = "_hf_ciqa_header"
_MOST_DIRECTORIES = 32
_REDUCED_OR_MASK = 0b101  # in TIFF's NewSubfileType


@dataclass
class Header:
    #: ITU-T H.273's numbers for the primaries and the transfer function.
    code_points: tuple[int, int] | None = None
    is_narrow_range: bool = False
    #: In the stored picture, before it is turned.
    crop: tuple[int, int, int, int] | None = None
    #: A warning that the file has other frames or pages.
    warning: str | None = None


def header_of(image: Any) -> Header:
    """Read the header. It is cached on the image, so that a second call works after the file is closed."""
    profile = image.info.get("nclx_profile")
    code_points = (profile["color_primaries"], profile["transfer_characteristics"]) if profile else None
    if image.format not in (*_ANIMATED, *_PAGED):
        return Header(code_points)
    state, earlier = getattr(image, _NOTED, (None, Header()))
    if state == (image.tell(), image.size):
        return earlier
    header = Header(code_points or earlier.code_points, earlier.is_narrow_range)
    file = getattr(image, "fp", None)
    # These two readers have no tiles to show that they are still unloaded.
    if file is not None and not getattr(file, "closed", False) and (image.tile or image.format in ("HEIF", "WEBP")):
        position = file.tell()
        _read_colours_and_crop(header, image, file)
        header.warning = _of_other_frames(image, file)
        file.seek(position)
    setattr(image, _NOTED, ((image.tell(), image.size), header))
    return header


def _read_colours_and_crop(header: Header, image: Image.Image, file: IO[bytes]) -> None:
    if image.format == "PNG" and len(stated := short_chunk(file, b"cICP")) == 4:
        header.code_points, header.is_narrow_range = (stated[0], stated[1]), not stated[3]
    if image.format in ("AVIF", "HEIF") and image.info.get("primary", True):
        for kind, content in main_properties(file):
            if kind == b"colr" and content.startswith(b"nclx") and len(content) >= 8:
                header.code_points = struct.unpack_from(">HH", content, 4)
            elif kind == b"clap" and image.format == "AVIF":  # libheif crops by itself.
                header.crop = clean_aperture(content, image.size)


def _of_other_frames(image: Any, file: IO[bytes]) -> str | None:
    # No warning is needed if the caller has selected another frame.
    if not image.info.get("primary", image.tell() == 0):
        return None
    try:
        if not getattr(image, "is_animated", False):
            return None
    except Exception:  # The GIF's second frame is damaged, and the search for it moved the position.
        image.seek(0)
    if image.format in _ANIMATED:
        return "animation: only the first frame was scored"
    if image.format == "TIFF" and not _has_second_page(file):
        return None
    scored = "main" if image.format == "HEIF" else "first"
    return f"pages: the file holds several pictures, and only the {scored} one was scored"


def _has_second_page(file: IO[bytes]) -> bool:
    """Thumbnails, pyramid levels and masks do not count as pages."""
    with suppress(Exception):  # Damage after the first page does not spoil it.
        file.seek(0)
        twin: Any = Image.open(file, formats=["TIFF"])
        for number in range(1, _MOST_DIRECTORIES):
            twin.seek(number)
            if not twin.tag_v2.get(ExifTags.Base.NewSubfileType, 0) & _REDUCED_OR_MASK:
                return True
    return False
