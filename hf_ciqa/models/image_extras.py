"""Cameras' RAW files and JPEG XL, which the `formats` extra reads."""

import io
import re
import struct
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import IO, Any

from PIL import ExifTags, Image

from .image_arrays import ImageError

RAW_SUFFIX = re.compile(
    r"\.(3fr|arw|cr[23w]|dcr|dng|erf|fff|iiq|k25|kdc|mef|mos|mrw|nef|nrw|orf|pef|raf|rw[2l]|sr[2fw]|x3f)\Z", re.I
)
RAW_SIGNATURE = re.compile(
    rb"II\*\0....CR\x02|....ftypcrx |II\x1a\0\0\0HEAPCCDR|IIR[OS]\x08\0|MMOR\0\0|IIU\0|FUJIFILMCCD|\0MRM|FOVb", re.S
)
JPEG_XL_SIGNATURE = re.compile(rb"\xff\x0a|\0\0\0\x0cJXL ")
_SENSOR_DATA = (32803, 34892)  # TIFF's photometric interpretations: a colour filter array, and linear raw
_SRGB_CURVE = (2.4, 12.92)
_JPEG_XL_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


class Unread(Image.Image):
    """The size that a header states, standing in for an image whose reader decodes as soon as it opens."""

    def __init__(self, size: tuple[int, int], read: Callable[[], Image.Image]) -> None:
        super().__init__()
        self._size, self.read = size, read

    def close(self) -> None:
        self.__dict__.pop("read", None)  # It holds the decoder's buffers.


def _library(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImageError(f"{kind}, which needs an extra: pip install 'hf-ciqa[formats]'") from None


def is_raw(file: IO[bytes], head: bytes, name: str) -> bool:
    """Most RAW files are TIFFs, of which Pillow would read only the preview."""
    if RAW_SIGNATURE.match(head):
        return True
    if not head.startswith((b"II*\0", b"MM\0*")):
        return False
    if RAW_SUFFIX.search(name):
        return True
    tags = Image.Exif()
    try:
        file.seek(0)
        tags.load_from_fp(file)
        return tags.get(ExifTags.Base.PhotometricInterpretation) in _SENSOR_DATA or is_preview(tags)
    except Exception:  # Pillow's reader names the damage.
        return False


def is_preview(tags: Mapping[int, Any]) -> bool:
    """Whether a TIFF's first picture is only a reduced copy of one below it."""
    return tags.get(ExifTags.Base.NewSubfileType) == 1 and ExifTags.Base.SubIFDs in tags


def open_raw(file: IO[bytes]) -> Unread:
    """Developed by LibRaw with the camera's white balance, an automatic brightness, and no sharpening or denoising."""
    rawpy = _library("rawpy", "a camera's RAW file")

    def by_libraw(call: Callable[[], Any]) -> Any:
        try:
            return call()
        except rawpy.LibRawFileUnsupportedError:
            cause = "it is damaged, holds only a preview, or is from a camera that LibRaw does not know"
        except rawpy.LibRawError as error:
            said = error.args[0].decode() if isinstance(error.args[0], bytes) else error
            cause = f"it is truncated or damaged ({said})"
        raise ImageError(f"a camera's RAW file that cannot be developed: {cause}")

    # Given a name, LibRaw reads only the header.
    name = getattr(file, "name", None)
    file.seek(0)
    raw = by_libraw(lambda: rawpy.imread(name if isinstance(name, str) and name.isascii() else file))

    def develop() -> Image.Image:
        with raw:
            pixels = by_libraw(lambda: raw.postprocess(use_camera_wb=True, gamma=_SRGB_CURVE))
        return Image.fromarray(pixels[:, :, 0] if pixels.shape[2] == 1 else pixels[:, :, :3])

    return Unread((raw.sizes.width, raw.sizes.height), develop)


def open_jpeg_xl(file: IO[bytes]) -> Unread:
    _library("pillow_jxl", "a JPEG XL file")

    def read() -> Image.Image:
        try:
            image: Any = Image.open(file, formats=["JXL"])
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which is no `Exception`.
                raise
            raise OSError(str(error)) from None
        if not image.jpeg:
            # The decoder has turned the picture, and the standard says to ignore what Exif adds.
            image.info.pop("exif", None)
        return image

    return Unread(_jpeg_xl_size(file), read)


def _jpeg_xl_size(file: IO[bytes]) -> tuple[int, int]:
    """The SizeHeader of ISO 18181-1, which the plugin reads only along with the pixels."""
    bits = int.from_bytes(_start_of_codestream(file)[2:], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 2**count)
        return value

    is_small = take(1)

    def side() -> int:
        return 8 * (take(5) + 1) if is_small else take((9, 13, 18, 30)[take(2)]) + 1

    height, ratio = side(), take(3)
    return height * _JPEG_XL_RATIOS[ratio - 1][0] // _JPEG_XL_RATIOS[ratio - 1][1] if ratio else side(), height


def _start_of_codestream(file: IO[bytes], length: int = 11) -> bytes:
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
