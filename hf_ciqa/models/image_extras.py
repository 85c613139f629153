"""JPEG XL, and what it shares with the other formats that need the `formats` extra."""

import io
import re
import struct
from collections.abc import Callable
from importlib import import_module
from typing import IO, Any

from PIL import Image

from .image_arrays import ImageError
from .image_depth import WARNING

JPEG_XL_SIGNATURE = re.compile(rb"\xff\x0a|\0\0\0\x0cJXL ")
_JPEG_XL_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


class Unread(Image.Image):
    """A placeholder with the header's size, for formats whose reader decodes the pixels as soon as it opens a file."""

    def __init__(self, size: tuple[int, int], read: Callable[[], Image.Image]) -> None:
        super().__init__()
        self._size, self.read = size, read

    def close(self) -> None:
        self.__dict__.pop("read", None)  # It holds the decoder's buffers.


def library(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImageError(f"{kind}, which needs an extra: pip install 'hf-ciqa[formats]'") from None


def open_jpeg_xl(file: IO[bytes]) -> Unread:
    library("pillow_jxl", "a JPEG XL file")
    size, is_animated = _jpeg_xl_header(file)

    def read() -> Image.Image:
        try:
            image: Any = Image.open(file, formats=["JXL"])
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # A Rust panic does not derive from `Exception`.
                raise
            raise OSError(str(error)) from None
        if not image.jpeg:
            # The decoder has turned the picture, and the standard says to ignore what Exif adds.
            image.info.pop("exif", None)
        if is_animated:  # The plugin runs through every frame, and keeps no other.
            image.info[WARNING] = "animation: only the last frame was scored"
        return image

    return Unread(size, read)


def _jpeg_xl_header(file: IO[bytes]) -> tuple[tuple[int, int], bool]:
    """The size, which the plugin reads only along with the pixels, and whether it is animated (ISO 18181-1)."""
    bits = int.from_bytes(_start_of_codestream(file)[2:], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 2**count)
        return value

    def size() -> tuple[int, int]:
        is_small = take(1)

        def side() -> int:
            return 8 * (take(5) + 1) if is_small else take((9, 13, 18, 30)[take(2)]) + 1

        height, ratio = side(), take(3)
        return height * _JPEG_XL_RATIOS[ratio - 1][0] // _JPEG_XL_RATIOS[ratio - 1][1] if ratio else side(), height

    stored = size()
    if take(1) or not take(1):  # All is as by default, or there are no further fields.
        return stored, False
    take(3)  # the orientation
    if take(1):
        size()  # at which to show it
    if take(1):  # A preview's size.
        lengths = (0, 0, 5, 9) if take(1) else (6, 8, 10, 12)
        take(lengths[take(2)])
        if not take(3):
            take(lengths[take(2)])
    return stored, bool(take(1))


def _start_of_codestream(file: IO[bytes], length: int = 32) -> bytes:
    file.seek(0)
    if (start := file.read(length)).startswith(b"\xff\x0a"):
        return start
    file.seek(0)
    start = b""
    while len(start) < length and len(header := file.read(8)) == 8:
        size, kind = struct.unpack(">I4s", header)
        # A size of 1 is followed by a longer one, and 0 means the rest of the file.
        left = int.from_bytes(file.read(8)) - 16 if size == 1 else size - 8 if size else 2**31
        if left < 0:
            break
        content = file.read(min(left, length + 4))
        start += {b"jxlc": content, b"jxlp": content[4:]}.get(kind, b"")
        file.seek(left - len(content), io.SEEK_CUR)
    if not start.startswith(b"\xff\x0a"):
        raise OSError("the JPEG XL file holds no picture")
    return start
