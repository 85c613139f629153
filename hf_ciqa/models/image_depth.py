"""Samples that do not fill their container, such as an industrial camera's 12 bits in a 16-bit file."""

import re
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from .errors import InputError
from .image_png import short_chunk

#: The key in `Image.info` that holds a warning about how the image was decoded.
WARNING = "hf_ciqa.warning"
DEPTHS = range(8, 17)
# Cameras have at most 14 bits. A 16-bit picture that stays below them is dark all over.
_MOST_SUSPECT_BITS = 14
_DEEP_COLOUR = re.compile(r"(RGB[AXa]?|LA);16([BLN])")
_WITHOUT_WHITE_POINT = ("FITS", "SPIDER")


def check_bit_depth(bit_depth: int | None) -> None:
    if bit_depth is not None and bit_depth not in DEPTHS:
        raise InputError(f"bit_depth is {bit_depth!r}, and must be a whole number from 8 to 16")


def depth_to_read(used: int, given: int | None, stated: int | None = None) -> tuple[int, str | None]:
    """The depth of 16-bit samples whose largest needs `used` bits, and a warning if that is in doubt."""
    for depth in (stated if stated in DEPTHS[:-1] else None, given):
        if depth is not None and used <= depth:
            return int(depth), None
    if given is not None:
        return 16, f"bit depth: the values need {used} bits, more than the {given} given, so they were read as 16"
    if not 0 < used <= _MOST_SUSPECT_BITS:
        return 16, None
    likely = max(used + used % 2, 8)
    return 16, (
        f"bit depth: the values fill only the low {used} of 16 bits, so the picture was read as very dark; "
        f"if it has {likely} bits, say so with --bit-depth {likely} or bit_depth={likely}"
    )


def eight_bits_of(samples: np.ndarray, depth: int) -> np.ndarray:
    """Of (height, width, channels). Alpha may fill all 16 bits though the colours do not."""
    result = (samples >> (depth - 8)).astype(np.uint8)
    if samples.shape[2] in (2, 4) and int(samples[:, :, -1].max()).bit_length() > depth:
        result[:, :, -1] = samples[:, :, -1] >> 8
    return result


def bits_used(samples: np.ndarray) -> int:
    return int(samples[:, :, : 3 if samples.shape[2] >= 3 else 1].max()).bit_length()


@dataclass
class DeepSamples:
    """The facts about a 16-bit file that Pillow discards when it loads the pixels."""

    stated: int | None
    #: PNG's `sBIT`, for each colour.
    significant: bytes
    source: Any
    tiles: list[Any]

    @classmethod
    def of(cls, image: Image.Image) -> "DeepSamples | None":
        tiles = list(getattr(image, "tile", ()))
        is_grey = image.mode.startswith("I") or image.format in _WITHOUT_WHITE_POINT
        if not is_grey and not (tiles and _DEEP_COLOUR.fullmatch(_raw_mode(tiles[0]))):
            return None
        file = getattr(image, "fp", None)
        significant = short_chunk(file, b"sBIT") if image.format == "PNG" and file is not None else b""
        colours = 3 if len(significant) >= 3 else 1
        return cls(_stated_depth(image), significant[:colours], getattr(image, "filename", None) or file, tiles)

    def colour_samples(self, image: Image.Image, given: int | None) -> tuple[np.ndarray | None, str | None]:
        """Return a loaded colour image's samples scaled to 16 bits, if they can be read, and any warning."""
        if not image.mode.startswith("RGB") or (samples := self._samples(image)) is None:
            return None, None
        if "transparency" in image.info:
            is_opaque = (samples != image.info["transparency"]).any(axis=2)
            samples = np.dstack([samples, is_opaque * np.uint16(0xFFFF)])
        depth, warning = self._depth(samples, given)
        if depth < 16:
            is_alpha_full = samples.shape[2] == 4 and int(samples[:, :, 3].max()).bit_length() > depth
            samples[:, :, : 3 if is_alpha_full else 4] <<= 16 - depth
        return samples, warning

    def _depth(self, samples: np.ndarray, given: int | None) -> tuple[int, str | None]:
        used, stated = bits_used(samples), self.stated
        if self.significant and all(0 < bits < 16 for bits in self.significant):
            # PNG requires samples to be scaled to 16 bits whatever sBIT says, but some cameras leave them in the low
            # bits. Such files have values that scaling cannot produce.
            stated = max(self.significant)
            colours = zip(np.moveaxis(samples, 2, 0), self.significant, strict=False)
            if used > stated or all(_is_scaled(*colour) for colour in colours):
                return 16, None
        return depth_to_read(used, given, stated)

    def rescaled(self, image: Image.Image, given: int | None) -> tuple[Image.Image, str | None]:
        """Return the loaded image, rescaled if its samples use fewer than 16 bits, and any warning."""
        if image.format in _WITHOUT_WHITE_POINT:
            return _stretched(image)
        return self._grey(image, given) if image.mode.startswith("I") else self._colour(image, given)

    def _grey(self, image: Image.Image, given: int | None) -> tuple[Image.Image, str | None]:
        values = np.asarray(image)
        top = int(values.max())
        is_packed = getattr(image, "tag_v2", {}).get(ExifTags.Base.BitsPerSample) == (12,)
        holds_eight_bits = image.mode == "I" and image.format != "PPM" and top <= 255
        if is_packed or holds_eight_bits or top > 0xFFFF or values.min() < 0:
            return image, None
        depth, warning = self._depth(values[:, :, None], given)
        if depth == 16:
            return image, warning
        result = Image.fromarray(values.astype(np.uint16) << (16 - depth))
        result.info = dict(image.info)
        if "transparency" in result.info:
            result.info["transparency"] <<= 16 - depth
        return result, None

    def _colour(self, image: Image.Image, given: int | None) -> tuple[Image.Image, str | None]:
        """Pillow keeps only the high bytes of colour, so the low ones take a second decoding."""
        top = max(high for _, high in image.getextrema()[:3])  # type: ignore[misc]
        top -= image.format == "PPM" and top > 0  # The PPM reader rounds, whereas the others truncate.
        if top.bit_length() + 8 > max(_MOST_SUSPECT_BITS, given or 0):
            return image, depth_to_read(top.bit_length() + 8, given)[1]
        if (samples := self._samples(image)) is None:
            return image, (
                "bit depth: the values fill only the low bits of 16, so the picture was read as very dark; "
                "their depth can be given once it is saved as PNG, or as TIFF with interleaved channels"
            )
        depth, warning = self._depth(samples, given)
        if depth == 16:
            return image, warning
        result = Image.fromarray(eight_bits_of(samples, depth))
        result.info = {key: value for key, value in image.info.items() if key != "transparency"}
        return result, None

    def _samples(self, image: Image.Image) -> np.ndarray | None:
        if (low := self._bytes(image, high=False)) is None:
            return None
        high = self._bytes(image, high=True) if image.format == "PPM" else image
        return np.asarray(high).astype(np.uint16) << 8 | low

    def _bytes(self, image: Image.Image, *, high: bool) -> np.ndarray | None:
        bands, order = _raw_mode(self.tiles[0]).split(";16")
        is_planar = getattr(image, "tag_v2", {}).get(ExifTags.Base.PlanarConfiguration, 1) != 1
        if is_planar or bands == "RGBa" or image.format not in ("PNG", "TIFF", "PPM"):
            return None
        is_big = order == "B" or (order == "N" and sys.byteorder == "big")
        swapped = "RGBA" if bands == "LA" else f"{bands};16{'B' if is_big == high else 'L'}"
        twin = Image.open(self.source, formats=[image.format])
        twin.seek(image.tell())
        twin.tile = [_with_raw_mode(tile, swapped) for tile in self.tiles]
        twin.load()
        return np.asarray(twin)[:, :, [1, 1, 1, 3]] if bands == "LA" else np.asarray(twin)


def _is_scaled(samples: np.ndarray, bits: int) -> bool:
    """Whether every value is one of `bits` bits, filled up with zeros, with ones or in proportion."""
    values, spare = np.unique(samples).astype(int), 16 - bits
    high, low = np.divmod(values, 2**spare)
    in_proportion = np.abs(values - high * 0xFFFF / (2**bits - 1)).max() < 1
    return bool(in_proportion or not low.any() or (low == 2**spare - 1).all())


def _raw_mode(tile: Any) -> str:
    codec, _, _, arguments = tile
    if codec == "ppm" and arguments == ("RGB", 0xFFFF):
        return "RGB;16B"
    first = arguments[0] if arguments and isinstance(arguments, tuple) else arguments
    return first if isinstance(first, str) else ""


def _with_raw_mode(tile: Any, raw_mode: str) -> Any:
    if tile.codec_name == "ppm":
        return tile._replace(codec_name="raw", args=raw_mode)
    return tile._replace(args=(raw_mode, *tile.args[1:]) if isinstance(tile.args, tuple) else raw_mode)


def _stated_depth(image: Any) -> int | None:
    """Read the depth from TIFF's MaxSampleValue. Pillow already handles the depths of PNM and JPEG 2000."""
    tags = getattr(image, "tag_v2", {})
    for tag in (ExifTags.Base.MaxSampleValue, ExifTags.Base.SMaxSampleValue):
        largest = np.ravel(tags.get(tag, ()))
        # Any other number is the picture's own brightest sample, and says nothing of its depth.
        if largest.size and largest.dtype.kind in "iuf" and largest.max() in [2**depth - 1 for depth in DEPTHS]:
            return int(largest.max()).bit_length()
    return None


def _stretched(image: Image.Image) -> tuple[Image.Image, str | None]:
    """Scientific formats hold measurements, which their viewers show from the least to the greatest."""
    values = np.asarray(image)
    values = (values.astype(np.int16) if image.mode == "I;16" else values).astype(np.float32)  # FITS's are signed.
    finite = values[np.isfinite(values)]
    if image.mode == "L" or not finite.size:
        return image, None
    low, high = float(finite.min()), float(finite.max())
    scaled = (np.nan_to_num(values, nan=low).clip(low, high) - low) / (high - low or 1)
    warning = f"bit depth: {image.format} has no white point, so {low:.4g} to {high:.4g} was read as black to white"
    return Image.fromarray(scaled), warning
