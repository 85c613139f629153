"""Decodes and crops one image with Pillow and NumPy. This is the reference that the faster paths must match."""

import math
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from PIL import Image

from .image_content import content_warning
from .image_depth import WARNING
from .images import JPEG_FORMATS, MAX_PIXELS, ImageError, decode, open_image
from .retries import NO_MEMORY, NOT_READ, SHORT_WAITS, is_transient, retried
from .views import Views

SMALL_SIDE = 224
# Larger images are decoded one at a time, so that a folder of them needs no more memory than one.
HUGE_PIXELS = 26_000_000
_decoding_huge = threading.Lock()

_Result = TypeVar("_Result")


def _renew_lock() -> None:
    """Replace the lock after a fork, because the thread that held it does not exist in the child."""
    global _decoding_huge
    _decoding_huge = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@dataclass(frozen=True)
class Decoding:
    """`QualityPipeline` documents these settings."""

    max_pixels: int = MAX_PIXELS
    fetch_urls: bool = False
    fast_jpeg: bool = False
    bit_depth: int | None = None
    decoder: str = "pillow"


@dataclass(frozen=True)
class Deferred:
    """A source that is computed when a worker reaches it, such as a distorted copy of a photo."""

    make: Callable[[], Any]


@dataclass
class PreparedImage:
    views: Views | None = None
    width: int | None = None
    height: int | None = None
    error: ImageError | None = None
    warnings: tuple[str, ...] = ()


def is_encoded(source: Any) -> bool:
    """Whether the source can be read later or more than once, unlike an open file or a reused array."""
    return isinstance(source, str | os.PathLike | bytes | Mapping | Deferred)


def prepare_image(processor: Any, source: Any, decoding: Decoding) -> PreparedImage:
    """An image's views and upright size, or why there are none."""
    return with_opened(source, decoding, partial(cut_by_pillow, processor, source, decoding))


def with_opened(source: Any, decoding: Decoding, use: Callable[[Image.Image], _Result]) -> _Result | PreparedImage:
    """Open the image and return the result of `use`, or the error. Transient failures are retried."""

    def attempt() -> _Result:
        with open_image(
            source.make() if isinstance(source, Deferred) else source,
            max_pixels=decoding.max_pixels,
            fetch_urls=decoding.fetch_urls,
            bit_depth=decoding.bit_depth,
        ) as opened:
            return use(opened)

    try:
        # Do not retry a file object, which may be consumed. Downloads have their own retries.
        return retried(attempt, SHORT_WAITS if is_encoded(source) else (), _is_transient_local_error)
    except ImageError as error:
        # Its traceback would keep the pixels of a half-decoded image alive.
        error.__cause__ = error.__context__ = None
        return PreparedImage(error=error.with_traceback(None))


def cut_by_pillow(processor: Any, source: Any, decoding: Decoding, opened: Image.Image) -> PreparedImage:
    before_shrinking: list[tuple[tuple[int, int], str | None]] = []

    def check_and_shrink(image: Image.Image) -> Image.Image:
        before_shrinking.append((image.size, content_warning(image)))
        return processor.scaled(image)

    in_header = opened.size
    is_huge = math.prod(in_header) > HUGE_PIXELS
    with _decoding_huge if is_huge else nullcontext():
        # Resizing before rotating can round a pixel differently, so it is done only when memory requires it.
        image = decoded(processor, source, decoding, opened, check_and_shrink if is_huge else None)
        size, of_content = before_shrinking[0] if before_shrinking else (image.size, content_warning(image))
        prepared = measured(image, in_header if opened.format in JPEG_FORMATS else size)
        prepared.views = processor.views(image)
        prepared.warnings += (of_content,) if of_content else ()
        # Free the pixels before releasing the lock, so that two huge images are never in memory together.
        del image
        if _is_ours(opened, source):
            opened.close()
        return prepared


def decoded(
    processor: Any,
    source: Any,
    decoding: Decoding,
    opened: Image.Image,
    before_turning: Callable[[Image.Image], Image.Image] | None = None,
) -> Image.Image:
    shorter_side = None
    if decoding.fast_jpeg and is_encoded(source) and processor.max_shorter_side:
        # The decoder's own shrinking is crude, so the last halving is left to the usual filter.
        shorter_side = 2 * processor.max_shorter_side
    return decode(
        opened,
        shorter_side=shorter_side,
        release=_is_ours(opened, source),
        before_turning=before_turning,
        bit_depth=decoding.bit_depth,
    )


def _is_ours(opened: Image.Image, source: Any) -> bool:
    """A caller's image must be left as it is, and a deferred one may come from a cache."""
    return opened is not source and not isinstance(source, Deferred)


def measured(image: Image.Image, full_size: tuple[int, int]) -> PreparedImage:
    """The size and the warnings of a decoded image, which may have been turned and reduced from its `full_size`."""
    short, long = sorted(full_size)
    width, height = (long, short) if image.width >= image.height else (short, long)
    return of_size(width, height, image.info.get(WARNING))


def of_size(width: int, height: int, warning: str | None = None) -> PreparedImage:
    too_small = f"too small to judge well: {width}×{height} has a side under {SMALL_SIDE} pixels"
    warnings = (warning, too_small if min(width, height) < SMALL_SIDE else None)
    return PreparedImage(width=width, height=height, warnings=tuple(filter(None, warnings)))


def _is_transient_local_error(error: Exception) -> bool:
    return isinstance(error, ImageError) and error.cause.startswith((NO_MEMORY, NOT_READ)) and is_transient(error)
