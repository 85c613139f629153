"""Any of Pillow's modes, with its colour profile and transparency, as 8-bit sRGB."""

import io
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

from .image_arrays import to_8_bits

BACKGROUND = (255, 255, 255)
_BITS_PER_SAMPLE = 258  # a TIFF tag
# Each step of a conversion makes a copy, so a large picture goes through in strips.
_STRIP_PIXELS = 2**20
_PROFILE_MODES = {"RGB": "RGB", "GRAY": "L", "CMYK": "CMYK"}


def _deep_grey_to_8_bits(image: Image.Image) -> Image.Image:
    """Pillow's own conversion clips these modes at 255 instead of scaling them."""
    stored = values = np.asarray(image)
    if image.mode == "I" and values.min() >= 0 and values.max() <= 0xFFFF:
        if image.format == "PPM" or values.max() > 255:
            values = values.astype(np.uint16)
    elif getattr(image, "tag_v2", {}).get(_BITS_PER_SAMPLE) == (12,):
        values = values << 4
    grey = Image.fromarray(to_8_bits(values))
    if "transparency" in image.info:
        grey.putalpha(Image.fromarray(stored != image.info["transparency"]))
    return grey


@lru_cache(maxsize=32)
def _transform_to_srgb(profile: bytes) -> ImageCms.ImageCmsTransform | None:
    """None for a damaged profile, which viewers ignore too, and for one that is sRGB under any name."""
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


def to_srgb(image: Image.Image, *, may_change: bool = False) -> Image.Image:
    """The image as RGB in sRGB, laid on `BACKGROUND`. Plain RGB is returned as it is."""
    profile = image.info.get("icc_profile")
    transform = _transform_to_srgb(profile) if profile and isinstance(profile, bytes) else None
    if image.mode == "F" or image.mode.startswith("I"):
        image = _deep_grey_to_8_bits(image)
    if image.mode == "RGB" and not image.has_transparency_data:
        if transform is None or transform.input_mode != "RGB":
            return image
        if may_change and not image.readonly:
            transform.apply_in_place(image)  # This also swaps the embedded profile for sRGB.
            return image
    rows = max(1, _STRIP_PIXELS // image.width)
    if rows >= image.height:
        return _flattened(image, transform)
    result = Image.new("RGB", image.size)
    for top in range(0, image.height, rows):
        strip = image.crop((0, top, image.width, min(top + rows, image.height)))
        result.paste(_flattened(strip, transform), (0, top))
    return result


def _flattened(image: Image.Image, transform: ImageCms.ImageCmsTransform | None) -> Image.Image:
    alpha = None
    is_grey = image.mode in ("1", "L", "LA", "La")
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
        image.paste(BACKGROUND, mask=alpha.point(lambda opacity: 255 - opacity))
    return image
