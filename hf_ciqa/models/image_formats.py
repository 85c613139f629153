"""Which files are images, and opening one with only its header read."""

import io
import re
from contextlib import suppress
from functools import cache
from typing import IO, Any

import numpy as np
from PIL import IcoImagePlugin, Image, UnidentifiedImageError

from .image_extras import JPEG_XL_SIGNATURE, Unread, open_jpeg_xl
from .image_png import PNG_SIGNATURE, open_png
from .image_raw import RAW_SIGNATURE, RAW_SUFFIX, headerless_raw, is_raw, open_raw

# Formats are listed explicitly for safety. Pillow's EPS reader starts Ghostscript, its IPTC reader can call the EPS
# one, and those for WMF, MPEG, BUFR, GRIB and HDF5 decode nothing by themselves.
_USUAL = ["JPEG", "PNG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "JPEG2000", "PPM", "QOI"]
_RARE = ["BLP", "CUR", "DCX", "DDS", "DIB", "FITS", "FLI", "FPX", "FTEX", "GBR", "ICNS", "MCIDAS", "MIC", "MSP", "PCX"]
_RARE += ["PIXAR", "PSD", "SGI", "SUN", "XBM", "XPM", "XVTHUMB"]
_WITHOUT_SIGNATURE = ["PCD", "SPIDER", "IM", "IMT", "TGA"]
try:
    import pillow_heif

    pillow_heif.register_heif_opener()
    _USUAL.append("HEIF")
except ImportError:  # Remote code may run without this package, and the other formats must still work.
    pass

# Extensions that other file types share, such as .pcd and .msp, are omitted. Such files are recognised by content.
_SUFFIX = re.compile(
    r"\.(jpe?g|jpe|jfif|mpo|a?png|webp|avifs?|hei[cf]s?|hif|tiff?|bmp|dib|gif|jp[2cfx]|j2[kc]|jxl|p[bfgpn]m|qoi"
    r"|ico|icns|tga|pcx|dcx|psd|dds|sgi|xbm|xpm)\Z",
    re.IGNORECASE,
)
_SIGNATURE = re.compile(
    rb"\xff\xd8\xff|\x89PNG|GIF8[79]a|RIFF....WEBP|II[*+]\x00|MM\x00[*+]|BM....\x00{4}"
    rb"|....ftyp(avi[fs]|hei[cx]|mif1)|....jP  |\xff\x4f\xff\x51|qoif|P[1-6]\s+(#|\d+\s+\d)",
    re.DOTALL,
)
# Sound, volumes and memory dumps have this extension too, so it counts only if LibRaw knows the file.
_HEADERLESS = re.compile(r"\.raw\Z", re.IGNORECASE)
_ICON = b"\0\0\1\0"
_HEAD = 32


def has_image_suffix(name: str) -> bool:
    return bool(_SUFFIX.search(name) or RAW_SUFFIX.search(name))


def holds_image(file: IO[bytes]) -> bool:
    """Whether a file begins as an image does. It may still be damaged."""
    head = file.read(_HEAD)
    if any(signature.match(head) for signature in (_SIGNATURE, RAW_SIGNATURE, JPEG_XL_SIGNATURE)):
        return True
    name = getattr(file, "name", None)
    if isinstance(name, str) and _HEADERLESS.search(name) and headerless_raw(file):
        return True
    try:
        _open_rare(file, head)
    except Exception:  # Readers raise many types of error on unknown data.
        return False
    return True


def open_header(file: IO[bytes], name: str = "") -> Image.Image:
    """Open an image without decoding it. The content decides the format; `name` only helps to detect RAW files."""
    head = file.read(_HEAD)
    if JPEG_XL_SIGNATURE.match(head):
        return open_jpeg_xl(file)
    if is_raw(file, head, name):
        return open_raw(file)
    if size := _webp_size(head):
        return Unread(size, lambda: Image.open(file, formats=["WEBP"]))
    with suppress(UnidentifiedImageError):
        return open_png(file) if head.startswith(PNG_SIGNATURE) else Image.open(file, formats=_USUAL)
    if RAW_SUFFIX.search(name):
        return open_raw(file)
    if _HEADERLESS.search(name) and (raw := headerless_raw(file)):
        return raw
    try:
        return _open_rare(file, head)
    except UnidentifiedImageError:
        if name or _SIGNATURE.match(head) or not (raw := headerless_raw(file)):
            raise
        return raw


def deep_heif_samples(image: Any) -> np.ndarray | None:
    """The 10 or 12 bits of an unloaded HEIC picture, scaled to 16. Pillow would get only 8, too few for HDR."""
    file = getattr(image, "fp", None)
    if image.format != "HEIF" or image.info.get("bit_depth", 8) <= 8 or file is None or image.mode.endswith("a"):
        return None
    file.seek(0)
    picture = pillow_heif.open_heif(file.read(), convert_hdr_to_8bit=False)[image.tell()]
    samples = np.atleast_3d(np.asarray(picture))
    return samples if samples.dtype == np.uint16 else None


def _webp_size(head: bytes) -> tuple[int, int] | None:
    """Read the size from the header, because Pillow allocates eight bytes per pixel when it opens a WebP file."""
    kind = head[8:16] if head.startswith(b"RIFF") and len(head) == _HEAD else None
    if kind == b"WEBPVP8X":
        return int.from_bytes(head[24:27], "little") + 1, int.from_bytes(head[27:30], "little") + 1
    if kind == b"WEBPVP8L":
        sides = int.from_bytes(head[21:25], "little")
        return sides % 2**14 + 1, (sides >> 14) % 2**14 + 1
    if kind == b"WEBPVP8 ":
        return int.from_bytes(head[26:28], "little") % 2**14, int.from_bytes(head[28:30], "little") % 2**14
    return None


@cache
def _rare_formats() -> list[str]:
    Image.init()
    return [each for each in (*_RARE, *_WITHOUT_SIGNATURE) if each in Image.OPEN]


def _open_rare(file: IO[bytes], head: bytes) -> Image.Image:
    # An icon's directory may state false sizes, so the embedded images' own headers are read.
    if head.startswith(_ICON) and head[4:6] != b"\0\0":
        file.seek(0)
        size = _size_at(file, IcoImagePlugin.IcoFile(file).entry[0].offset)
        return Unread(size, lambda: Image.open(file, formats=["ICO"]))
    image = Image.open(file, formats=_rare_formats())
    if icons := getattr(image, "icns", None):
        sizes = [image.size]
        for start, _ in icons.dct.values():
            file.seek(start)
            if _SIGNATURE.match(file.read(_HEAD)):
                sizes.append(_size_at(file, start))
        return Unread(max(sizes, key=lambda size: size[0] * size[1]), lambda: image)
    return image


def _size_at(file: IO[bytes], start: int) -> tuple[int, int]:
    file.seek(start)
    inner = Image.open(io.BytesIO(file.read(2**20)), formats=["PNG", "JPEG2000", "DIB"])
    # An icon's bitmap has its mask below it.
    return (inner.width, inner.height // 2) if inner.format == "DIB" else inner.size
