"""Converts any input (a file, bytes, PIL image, array or tensor) to an upright 8-bit sRGB image."""

import io
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from .image_arrays import ImageError, array_to_image, is_array
from .image_base64 import inline_bytes
from .image_colours import by_encoding, to_srgb
from .image_depth import WARNING, DeepSamples
from .image_encodings import encoding_of
from .image_extras import Unread
from .image_files import binary_file
from .image_formats import deep_heif_samples, open_header
from .image_header import Header, header_of
from .image_jpeg import jpeg_2000_with_end_marker
from .image_jpeg_damage import load_jpeg
from .image_raw import is_preview
from .retries import NO_MEMORY, NOT_FETCHED, NOT_READ, is_lack_of_memory
from .urls import is_url

__all__ = ["MAX_PIXELS", "ImageError", "decode", "is_url", "load_image", "open_image"]

MAX_PIXELS = 160_000_000
JPEG_FORMATS = ("JPEG", "MPO")
# The sRGB level of the largest 12-bit value, when it is read as a linear 16-bit sample.
_DARK_LEVEL = 72
# The most working memory that a decoder needs, in addition to the picture itself.
_DECODING_BYTES_PER_PIXEL = 8

_UPRIGHT = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


def load_image(
    source: Any, *, max_pixels: int = MAX_PIXELS, fetch_urls: bool = False, bit_depth: int | None = None
) -> Image.Image:
    """The first frame of an image, upright and in sRGB, with transparency laid on white (a white drawing on black).

    `source` is a path, bytes, base64 or a data URI, a binary file, a PIL image, an array or tensor (8-bit, 16-bit or
    0–1; channels first or last), or the `{"bytes", "path"}` of a dataset's undecoded image. It is left as it was.
    `bit_depth` is that of 16-bit samples which do not state their own. Raises `ImageError`.
    """
    with open_image(source, max_pixels=max_pixels, fetch_urls=fetch_urls, bit_depth=bit_depth) as image:
        return decode(image, release=image is not source, bit_depth=bit_depth)


@contextmanager
def open_image(
    source: Any, *, max_pixels: int = MAX_PIXELS, fetch_urls: bool = False, bit_depth: int | None = None
) -> Iterator[Image.Image]:
    """Give the image with only its header read, for `decode`. Any failure in the block becomes an `ImageError`.

    An array has no header and is converted at once, at `bit_depth`.
    """
    if isinstance(source, str) and (content := inline_bytes(source)) is not None:
        source = content
    name, pixels = _name(source), 0
    if isinstance(source, Mapping) and ("bytes" in source or "path" in source):
        name = _name(source.get("path"))
        source, fetch_urls = source.get("bytes") or source.get("path"), False
    try:
        if is_array(source):
            yield array_to_image(source, bit_depth)
        elif isinstance(source, Image.Image):
            # The limit guards decoding, so pixels that are already in memory pass.
            yield _checked(source, max_pixels if getattr(source, "tile", None) else source.width * source.height)
        else:
            # Pillow's own limit is global, and would overrule a higher one of ours.
            if Image.MAX_IMAGE_PIXELS is not None and max_pixels > 2 * Image.MAX_IMAGE_PIXELS:
                Image.MAX_IMAGE_PIXELS = max_pixels
            with binary_file(source, fetch_urls) as file:
                image = _checked(open_header(file, name or ""), max_pixels)
                pixels = image.width * image.height
                yield image
    except Exception as error:  # Decoders raise many types of error on damaged files.
        raise ImageError(_cause(error, max_pixels, pixels), _name(source)) from error


def decode(
    image: Image.Image,
    *,
    shorter_side: int | None = None,
    release: bool = False,
    before_turning: Callable[[Image.Image], Image.Image] | None = None,
    bit_depth: int | None = None,
) -> Image.Image:
    """The pixels of an opened image. With `shorter_side`, a JPEG may be decoded at reduced size, down to that.

    Two arguments save memory: `release` lets `image` be changed, and closed as soon as there is a copy, and
    `before_turning` can shrink the picture before the copy that sets it upright.
    """
    opened = image = image.read() if isinstance(image, Unread) else image
    carried, header = image.info.get(WARNING), header_of(image)
    result, warnings = _srgb_pixels(image, header, shorter_side, release, bit_depth)
    turn = turn_upright(opened)
    warning = "; ".join(filter(None, (carried, *warnings, header.warning))) or None
    if header.crop:
        result = result.crop(header.crop)
    if release and result is not opened:
        opened.close()
    if turn is not None:
        result = (before_turning(result) if before_turning else result).transpose(turn)
        if release:
            opened.close()
    if result is opened and warning != opened.info.get(WARNING):
        result = result.copy()
    if result is not opened:
        # Drop the orientation and the profile, so that decoding the result again does not apply them twice.
        result.info = {WARNING: warning} if warning else {}
    return result


def _srgb_pixels(
    image: Image.Image, header: Header, shorter_side: int | None, release: bool, bit_depth: int | None
) -> tuple[Image.Image, tuple[str | None, ...]]:
    """Return the picture in sRGB, before any rotation, and the warnings."""
    deep, of_depth, of_data = DeepSamples.of(image), None, None
    encoding, of_colour = encoding_of(image, header, is_deep=deep is not None or image.mode == "F")
    samples = deep_heif_samples(image) if encoding else None
    if samples is None:
        image, of_data = _loaded(image, shorter_side)
    if deep is not None and encoding is not None and samples is None:
        samples, of_depth = deep.colour_samples(image, bit_depth)
    if deep is not None and samples is None:
        image, of_depth = deep.rescaled(image, bit_depth)
    if encoding is not None:
        image = by_encoding(image, encoding) if samples is None else encoding.to_srgb(samples)
        # In linear light an ordinary picture may well leave the top bits empty.
        if of_depth and bit_depth is None and np.asarray(image.convert("RGB")).max() > _DARK_LEVEL:
            of_depth = None
    result, of_transparency = to_srgb(image, may_change=release)
    return result, (of_depth, of_data, of_colour, of_transparency)


def _loaded(image: Any, shorter_side: int | None) -> tuple[Image.Image, str | None]:
    file = getattr(image, "fp", None)  # A failed load may drop it.
    is_open = file is not None and not getattr(file, "closed", False)
    if image.format in JPEG_FORMATS and is_open and image.tile:
        # Only JPEGs use `draft`, because a HEIC file would return its embedded thumbnail.
        if shorter_side is not None:
            scale = shorter_side / min(image.size)
            image.draft(None, (math.ceil(image.width * scale), math.ceil(image.height * scale)))
        return load_jpeg(image)
    try:
        image.load()
    except OSError:
        if file is None or not is_open or image.format != "JPEG2000":
            raise
        file.seek(0)
        if (whole := jpeg_2000_with_end_marker(file.read())) is None:
            raise
        image = Image.open(io.BytesIO(whole), formats=["JPEG2000"])
        image.load()
    return image, None


def turn_upright(image: Image.Image) -> Image.Transpose | None:
    try:
        return _UPRIGHT.get(image.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # Damaged metadata does not spoil the pixels.
        return None


def _too_large(size: str, max_pixels: int) -> str:
    return f"too large: {size}over the limit of {max_pixels:,} pixels; raise it with --max-pixels or max_pixels="


def _checked(image: Image.Image, max_pixels: int) -> Image.Image:
    if image.width * image.height > max_pixels:
        raise ImageError(_too_large(f"{image.width}×{image.height} is ", max_pixels))
    if image.width * image.height == 0:
        raise ImageError("the image has no pixels")
    if is_preview(getattr(image, "tag_v2", {})):
        raise ImageError("a camera's RAW file, of which Pillow opened only the preview; give its path or its bytes")
    return image


def _name(source: Any) -> str | None:
    if not isinstance(source, str | os.PathLike):
        source = getattr(source, "name", None) or getattr(source, "filename", None)
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else None


def _has_room_to_decode(pixels: int) -> bool:
    """Try the allocation without touching its pages. libjpeg and libwebp report a lack of memory as damage."""
    try:
        np.empty(pixels * _DECODING_BYTES_PER_PIXEL, np.uint8)
    except MemoryError:
        return False
    return True


def _cause(error: Exception, max_pixels: int, pixels: int) -> str:
    if isinstance(error, ImageError) and error.cause.startswith(NOT_FETCHED):
        return error.cause
    if is_lack_of_memory(error) or not _has_room_to_decode(pixels):
        return f"{NO_MEMORY} to decode it"
    if isinstance(error, ImageError):
        return error.cause
    if isinstance(error, Image.DecompressionBombError):
        return _too_large("", max_pixels)
    if isinstance(error, UnidentifiedImageError):
        return "not an image in a known format, or its header is damaged"
    if isinstance(error, OSError) and error.strerror:
        return f"{NOT_READ}: {error.strerror.lower()}"
    return f"truncated or damaged: {error or type(error).__name__}"
