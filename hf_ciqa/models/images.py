"""The one door for pixels: a file, bytes, PIL image, array or tensor becomes upright 8-bit sRGB."""

import io
import math
import os
import stat
import urllib.request
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from PIL import ExifTags, Image, UnidentifiedImageError

from .image_arrays import ImageError, array_to_image, check_unit_range, is_array
from .image_colours import to_srgb

__all__ = [
    "MAX_PIXELS",
    "ImageError",
    "check_unit_range",
    "decode",
    "is_url",
    "load_image",
    "open_image",
    "split_batch",
]

MAX_PIXELS = 160_000_000
MAX_DOWNLOAD_BYTES = 256 * 2**20
DOWNLOAD_TIMEOUT_SECONDS = 30

# Named one by one, since some of Pillow's other readers start outside programs.
_FORMATS = ["JPEG", "PNG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "JPEG2000", "PPM", "QOI"]
try:
    import pillow_heif

    pillow_heif.register_heif_opener()
    _FORMATS.append("HEIF")
except ImportError:  # As remote code from the Hub, every other format must still work.
    pass

_UPRIGHT = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


def is_url(source: Any) -> bool:
    return isinstance(source, str) and source[:8].lower().startswith(("http://", "https://"))


def is_single_image(images: Any) -> bool:
    if is_array(images):
        # A pandas column of paths is an array of one dimension.
        return images.ndim != 4 and not (images.ndim == 1 and getattr(images.dtype, "kind", "") in ("O", "U"))
    if isinstance(images, str | bytes | bytearray | memoryview | Mapping) or hasattr(images, "read"):
        return True
    return not isinstance(images, Iterable)


def split_batch(images: Any) -> list[Any]:
    """One image, or any number of them (a 4-D array too), as a list of single images."""
    return [images] if is_single_image(images) else list(images)


def load_image(source: Any, *, max_pixels: int = MAX_PIXELS, fetch_urls: bool = False) -> Image.Image:
    """The first frame of an image, upright and in sRGB, with transparency laid on white.

    `source` is a path, bytes, a binary file, a PIL image, an array or tensor (8-bit, 16-bit or 0–1; channels first or
    last), or the `{"bytes", "path"}` of a dataset's undecoded image. It is left as it was. Raises `ImageError`.
    """
    with open_image(source, max_pixels=max_pixels, fetch_urls=fetch_urls) as image:
        return decode(image, release=image is not source)


@contextmanager
def open_image(source: Any, *, max_pixels: int = MAX_PIXELS, fetch_urls: bool = False) -> Iterator[Image.Image]:
    """Give the image with only its header read, for `decode`. Any failure in the block becomes an `ImageError`."""
    if isinstance(source, Mapping) and ("bytes" in source or "path" in source):
        source, fetch_urls = source.get("bytes") or source.get("path"), False
    try:
        if is_array(source):
            yield array_to_image(source)
        elif isinstance(source, Image.Image):
            # The limit guards decoding, so pixels that are already in memory pass.
            yield _checked(source, max_pixels if getattr(source, "tile", None) else source.width * source.height)
        else:
            # Pillow's own limit is global, and would overrule a higher one of ours.
            if Image.MAX_IMAGE_PIXELS is not None and max_pixels > 2 * Image.MAX_IMAGE_PIXELS:
                Image.MAX_IMAGE_PIXELS = max_pixels
            with _binary_file(source, fetch_urls) as file:
                yield _checked(Image.open(file, formats=_FORMATS), max_pixels)
    except Exception as error:  # Decoders meet damaged files with errors of every kind.
        raise ImageError(_cause(error, max_pixels), _name(source)) from error


def decode(
    image: Image.Image,
    *,
    shorter_side: int | None = None,
    release: bool = False,
    before_turning: Callable[[Image.Image], Image.Image] | None = None,
) -> Image.Image:
    """The pixels of an opened image. With `shorter_side`, a JPEG may be decoded at reduced size, down to that.

    Two arguments save memory: `release` lets `image` be changed, and closed as soon as there is a copy, and
    `before_turning` can shrink the picture before the copy that sets it upright.
    """
    # Asked for a draft, a HEIC file would give its embedded thumbnail.
    if shorter_side is not None and image.format in ("JPEG", "MPO"):
        scale = shorter_side / min(image.size)
        image.draft(None, (math.ceil(image.width * scale), math.ceil(image.height * scale)))
    image.load()
    turn = _turn_upright(image)
    result = to_srgb(image, may_change=release)
    if release and result is not image:
        image.close()
    if turn is not None:
        result = (before_turning(result) if before_turning else result).transpose(turn)
        if release:
            image.close()
    if result is not image:
        # Left in place, the orientation and profile would be applied again at the next door.
        result.info = {}
    return result


def _turn_upright(image: Image.Image) -> Image.Transpose | None:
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
    tags = getattr(image, "tag_v2", {})
    if tags.get(ExifTags.Base.NewSubfileType) == 1 and ExifTags.Base.SubIFDs in tags:
        raise ImageError("a camera's RAW file, of which only the preview could be read; develop it first")
    return image


@contextmanager
def _binary_file(source: Any, fetch_urls: bool) -> Iterator[IO[bytes]]:
    if is_url(source):
        if not fetch_urls:
            raise ImageError("a URL is fetched only when it is given to `hf-ciqa score` or to the pipeline")
        source = _download(source)
    elif hasattr(source, "read"):
        source = _read_whole(source)

    if isinstance(source, bytes | bytearray | memoryview):
        if not len(source):
            raise ImageError("empty file")
        yield io.BytesIO(source)
    elif isinstance(source, str | os.PathLike):
        path = Path(os.fsdecode(source))
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            os.scandir(path).close()  # A folder that cannot be listed has a better cause to give.
            raise ImageError("a folder, not an image")
        if not stat.S_ISREG(status.st_mode):  # Opening a named pipe would wait for ever.
            raise ImageError("not a regular file")
        if not status.st_size:
            raise ImageError("empty file")
        with path.open("rb") as file:
            yield file
    else:
        raise ImageError(
            f"{type(source).__name__} is not an image; give a path, bytes, a file, a PIL image or an array"
        )


def _read_whole(file: Any) -> bytes:
    if isinstance(file, io.TextIOBase):
        raise ImageError("the file is open as text; open it with 'rb'")
    if not (hasattr(file, "seekable") and file.seekable()):
        return file.read()
    position = file.tell()
    file.seek(0)
    content = file.read()
    file.seek(position)
    return content


def _download(url: str) -> bytes:
    request = urllib.request.Request(url, headers={"User-Agent": "hf-ciqa"})
    try:
        with urllib.request.urlopen(request, timeout=DOWNLOAD_TIMEOUT_SECONDS) as response:
            content = response.read(MAX_DOWNLOAD_BYTES + 1)
    except Exception as error:
        raise ImageError(f"could not be fetched: {error}") from error
    if len(content) > MAX_DOWNLOAD_BYTES:
        raise ImageError(f"the download is over {MAX_DOWNLOAD_BYTES // 2**20} MiB; save it and give its path")
    return content


def _name(source: Any) -> str | None:
    if not isinstance(source, str | os.PathLike):
        source = getattr(source, "name", None) or getattr(source, "filename", None)
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else None


def _cause(error: Exception, max_pixels: int) -> str:
    if isinstance(error, ImageError):
        return error.cause
    if isinstance(error, Image.DecompressionBombError):
        return _too_large("", max_pixels)
    if isinstance(error, UnidentifiedImageError):
        return "not an image in a known format, or its header is damaged"
    if isinstance(error, MemoryError):
        return "not enough memory to decode it"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot be read: {error.strerror.lower()}"
    return f"truncated or damaged: {error or type(error).__name__}"
