"""Any of Pillow's modes, with its colour profile and transparency, as 8-bit sRGB."""

import io
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

from .image_arrays import check_unit_range, to_8_bits
from .image_light import Encoding
from .image_transparency import background_for

_BITS_PER_SAMPLE = 258  # a TIFF tag
# Each step of a conversion makes a copy, so a large picture goes through in strips.
_STRIP_PIXELS = 2**20
_GREY = ("1", "L", "LA", "La")
_PROFILE_MODES = {"RGB": "RGB", "GRAY": "L", "CMYK": "CMYK"}


def _is_deep_grey(image: Image.Image) -> bool:
    return image.mode == "F" or image.mode.startswith("I")


def _deep_grey_to_8_bits(image: Image.Image, encoding: Encoding | None = None) -> Image.Image:
    """Pillow's own conversion clips these modes at 255 instead of scaling them."""
    stored = values = np.asarray(image)
    if image.mode == "I" and values.min() >= 0 and values.max() <= 0xFFFF:
        if image.format == "PPM" or values.max() > 255:
            values = values.astype(np.uint16)
    elif getattr(image, "tag_v2", {}).get(_BITS_PER_SAMPLE) == (12,):
        values = values << 4
    if encoding is None:
        grey = Image.fromarray(to_8_bits(values))
    else:
        if values.dtype.kind == "f":
            check_unit_range(values)
            values = (values.clip(0, 1) * 0xFFFF + 0.5).astype(np.uint16)
        grey = encoding.to_srgb((values if values.dtype.kind == "u" else to_8_bits(values))[:, :, None])
    if "transparency" in image.info:
        grey.putalpha(Image.fromarray(stored != image.info["transparency"]))
    return grey


def by_encoding(image: Image.Image, encoding: Encoding) -> Image.Image:
    """A copy in 8-bit sRGB, which keeps its transparency."""
    if _is_deep_grey(image):
        return _deep_grey_to_8_bits(image, encoding)
    mode = "L" if image.mode in _GREY else "RGB"
    return encoding.to_srgb(np.atleast_3d(np.asarray(_in_mode(image, mode + "A" * image.has_transparency_data))))


@lru_cache(maxsize=32)
def transform_to_srgb(profile: bytes) -> ImageCms.ImageCmsTransform | None:
    """Return the transform, or None if the profile is equivalent to sRGB or is damaged (viewers ignore those too)."""
    try:
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        mode = _PROFILE_MODES[source.profile.xcolor_space.strip()]
        transform = ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
    except (OSError, KeyError, ValueError, ImageCms.PyCMSError):
        return None
    if mode == "CMYK":
        return transform
    cube = np.mgrid[0:256:17, 0:256:17, 0:256:17].reshape(3, 64, 64).transpose(1, 2, 0)
    probe = Image.fromarray(cube.astype(np.uint8)).convert(mode)
    moved = np.asarray(transform.apply(probe), dtype=int) - np.asarray(probe.convert("RGB"))
    return transform if np.abs(moved).max() > 1 else None


def _in_mode(image: Image.Image, mode: str) -> Image.Image:
    return image if image.mode == mode else image.convert(mode)


def to_srgb(image: Image.Image, *, may_change: bool = False) -> tuple[Image.Image, str | None]:
    """Convert to opaque sRGB, and return any warning about transparency. Plain RGB is returned unchanged."""
    profile = image.info.get("icc_profile")
    transform = transform_to_srgb(profile) if profile and isinstance(profile, bytes) else None
    if _is_deep_grey(image):
        image = _deep_grey_to_8_bits(image)
    if image.mode == "RGB" and not image.has_transparency_data:
        if transform is None or transform.input_mode != "RGB":
            return image, None
        if may_change and not image.readonly:
            transform.apply_in_place(image)  # This also swaps the embedded profile for sRGB.
            return image, None
    background, warning = background_for(image)
    rows = max(1, _STRIP_PIXELS // image.width)
    if rows >= image.height:
        return _flattened(image, transform, background), warning
    result = Image.new("RGB", image.size)
    for top in range(0, image.height, rows):
        strip = image.crop((0, top, image.width, min(top + rows, image.height)))
        result.paste(_flattened(strip, transform, background), (0, top))
    return result, warning


def _flattened(
    image: Image.Image, transform: ImageCms.ImageCmsTransform | None, background: tuple[int, int, int]
) -> Image.Image:
    alpha = None
    is_grey = image.mode in _GREY
    if image.has_transparency_data:
        image = _in_mode(image, "LA" if image.mode in ("LA", "La") else "RGBA")
        alpha = image.getchannel("A")

    own_mode = "L" if is_grey else "CMYK" if image.mode == "CMYK" else "RGB"
    if transform is not None and transform.input_mode == own_mode and image.mode != "LAB":
        image = transform.apply(_in_mode(image, own_mode))
    else:
        image = _in_mode(image, "RGB")

    if alpha is not None and alpha.getextrema() != (255, 255):
        # An image with alpha has been converted by now, so this paints on a copy.
        image.paste(background, mask=alpha.point(lambda opacity: 255 - opacity))
    return image
