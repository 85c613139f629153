"""Cameras' RAW files, which LibRaw develops if the `formats` extra is installed."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image

from .image_arrays import ImageError
from .image_depth import WARNING
from .image_extras import Unread, library

RAW_SUFFIX = re.compile(
    r"\.(3fr|arw|cr[23w]|dcr|dng|erf|fff|iiq|k25|kdc|mef|mos|mrw|nef|nrw|orf|pef|raf|rw[2l]|sr[2fw]|x3f)\Z", re.I
)
RAW_SIGNATURE = re.compile(
    rb"II\*\0....CR\x02|....ftypcrx |II\x1a\0\0\0HEAPCCDR|IIR[OS]\x08\0|MMOR\0\0|IIU\0|FUJIFILMCCD|\0MRM|FOVb", re.S
)
_SENSOR_DATA = (32803, 34892)  # TIFF's photometric interpretations: a colour filter array, and linear raw
_SRGB_CURVE = (2.4, 12.92)
# Those of TIFF's compressions that LibRaw reads only when it is built with other makers' libraries.
_UNREAD_COMPRESSIONS = {52546: "JPEG XL", 9: "VC-5"}
# A well-exposed RAW file has about one stop of headroom, so only larger gains get a warning.
_NOTABLE_STOPS = 2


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
    except Exception:  # Pillow reports the damage when it opens the file.
        return False


def is_preview(tags: Mapping[int, Any]) -> bool:
    """Whether a TIFF's first picture is only a reduced copy of one below it."""
    return tags.get(ExifTags.Base.NewSubfileType) == 1 and ExifTags.Base.SubIFDs in tags


def open_raw(file: IO[bytes]) -> Unread:
    """Developed by LibRaw with the camera's white balance, an automatic brightness, and no sharpening or denoising."""
    rawpy = library("rawpy", "a camera's RAW file")

    def by_libraw(call: Callable[[], Any]) -> Any:
        try:
            return call()
        except rawpy.LibRawFileUnsupportedError:
            cause = "it is damaged, holds only a preview, or is from a camera that LibRaw does not know"
        except rawpy.LibRawError as error:
            said = error.args[0].decode() if isinstance(error.args[0], bytes) else error
            cause = f"it is truncated or damaged ({said})"
        if compression := _unread_compression(file):
            cause = f"this LibRaw cannot read its {compression} compression; save it as a DNG of version 1.4 or a TIFF"
        raise ImageError(f"a camera's RAW file that cannot be developed: {cause}")

    # Given a name, LibRaw reads only the header.
    name = getattr(file, "name", None)
    file.seek(0)
    raw = by_libraw(lambda: rawpy.imread(name if isinstance(name, str) and name.isascii() else file))

    def develop() -> Image.Image:
        with raw:
            pixels = by_libraw(lambda: raw.postprocess(use_camera_wb=True, gamma=_SRGB_CURVE))
            stops = by_libraw(lambda: _stops_brightened(raw))
        image = Image.fromarray(pixels[:, :, 0] if pixels.shape[2] == 1 else pixels[:, :, :3])
        if round(stops, 1) >= _NOTABLE_STOPS:
            image.info[WARNING] = f"brightened: the RAW file is dark, and was developed {stops:.1f} stops brighter"
        return image

    return Unread((raw.sizes.width, raw.sizes.height), develop)


def headerless_raw(file: IO[bytes]) -> Unread | None:
    """Some cameras write nothing but samples, and LibRaw knows their files by the exact size."""
    try:
        return open_raw(file)
    except ImageError:
        return None


def _stops_brightened(raw: Any) -> float:
    """Estimate from a half-size copy the gain with which LibRaw maps the brightest 1% of a channel to white."""
    light = raw.postprocess(use_camera_wb=True, half_size=True, no_auto_bright=True, gamma=(1, 1), output_bps=16)
    step = max(1, min(light.shape[:2]) // 256)
    white = float(np.percentile(light[::step, ::step], 99, axis=(0, 1)).max())
    return math.log2(0xFFFF / max(white, 256))  # LibRaw limits its gain at this level.


def _unread_compression(file: IO[bytes]) -> str | None:
    tags = Image.Exif()
    with suppress(Exception):  # It may be no TIFF at all.
        file.seek(0)
        tags.load_from_fp(file)
        compressions = [tags.get(ExifTags.Base.Compression)]
        for start in np.ravel(tags.get(ExifTags.Base.SubIFDs, ()))[:16]:
            tags.load_from_fp(file, int(start))
            compressions.append(tags.get(ExifTags.Base.Compression))
        return next((name for code, name in _UNREAD_COMPRESSIONS.items() if code in compressions), None)
    return None
