"""Synthesised distortions. Each takes a strength from 0 (just visible) to 1 (ruinous)."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageEnhance, ImageFilter
from scipy import fft, ndimage

from ...models.errors import InputError

Picture = Image.Image
Random = np.random.Generator


class Distortion(NamedTuple):
    liqe_class: str
    apply: Callable[[Picture, float, Random], Picture]


DISTORTIONS: dict[str, Distortion] = {}


def distort(picture: Picture, name: str, strength: float, rng: Random) -> Picture:
    """An RGB picture of the same size. Equal generators give the same noise or direction at every strength."""
    if name not in DISTORTIONS:
        raise InputError(f"{name}: no such distortion; choose from {', '.join(DISTORTIONS)}")
    return DISTORTIONS[name].apply(picture, strength, rng)


def _distortion(liqe_class: str) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        DISTORTIONS[function.__name__] = Distortion(liqe_class, function)
        return function

    return register


def _between(mildest: float, worst: float, strength: float) -> float:
    """Interpolate geometrically, since equal ratios look like equal steps of distortion."""
    return float(mildest * (worst / mildest) ** strength)


def _values(picture: Picture) -> np.ndarray:
    return np.asarray(picture, dtype=np.float32)


def _picture(values: np.ndarray) -> Picture:
    return Image.fromarray((values + 0.5).clip(0, 255).astype(np.uint8))


def reencoded(picture: Picture, codec: str, **options: Any) -> Picture:
    file = io.BytesIO()
    picture.save(file, codec, **options)
    return Image.open(file).convert("RGB")


def _resampled(picture: Picture, factor: float, enlarge: Image.Resampling) -> Picture:
    small = tuple(max(1, round(side / factor)) for side in picture.size)
    return picture.resize((small[0], small[1]), Image.Resampling.LANCZOS).resize(picture.size, enlarge)


def _toned(picture: Picture, curve: Callable[[np.ndarray], np.ndarray]) -> Picture:
    return picture.point(curve(np.arange(256.0)).round().clip(0, 255).astype(int).tolist() * 3)


@_distortion("blur")
def gaussian_blur(picture: Picture, strength: float, rng: Random) -> Picture:
    return picture.filter(ImageFilter.GaussianBlur(_between(0.7, 8, strength)))


@_distortion("blur")
def motion_blur(picture: Picture, strength: float, rng: Random) -> Picture:
    length, angle, values = _between(3, 30, strength), rng.uniform(0, np.pi), _values(picture)
    margin = int(length / 2) + 1
    padded = np.pad(values, ((margin, margin), (margin, margin), (0, 0)), mode="edge")
    along = np.linspace(-length / 2, length / 2, int(length) + 1)
    corners = (margin + np.outer(along, [np.sin(angle), np.cos(angle)])).round().astype(int)
    total = np.zeros_like(values)
    for top, left in corners:
        total += padded[top : top + picture.height, left : left + picture.width]
    return _picture(total / len(corners))


@_distortion("blur")
def upscale(picture: Picture, strength: float, rng: Random) -> Picture:
    filters = (Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS)
    return _resampled(picture, _between(1.5, 12, strength), filters[rng.integers(3)])


@_distortion("blur")
def enlargement(picture: Picture, strength: float, rng: Random) -> Picture:
    """As `upscale`, with any usual filter either way, and often sharpened afterwards to hide it."""
    smooth = (Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS)
    factor = _between(1.7, 10, strength)
    factor = max(round(factor), 2) if rng.random() < 0.4 else factor
    small = (max(1, round(picture.width / factor)), max(1, round(picture.height / factor)))
    enlarged = picture.resize(small, smooth[rng.integers(4)]).resize(picture.size, smooth[rng.integers(4)])
    if rng.random() < 0.6:
        return enlarged
    return enlarged.filter(ImageFilter.UnsharpMask(rng.uniform(1, 1 + factor / 2), int(rng.integers(60, 250)), 0))


@_distortion("blur")
def smoothing(picture: Picture, strength: float, rng: Random) -> Picture:
    """Heavy noise reduction: texture goes, and strong edges stay."""
    values, soft = _values(picture), _values(picture.filter(ImageFilter.GaussianBlur(_between(1.2, 6, strength))))
    threshold = _between(4, 45, strength)
    return _picture(values - (values - soft).clip(-threshold, threshold))


def _partly_blurred(picture: Picture, sigma: float, mask: np.ndarray) -> Picture:
    return Image.composite(picture.filter(ImageFilter.GaussianBlur(sigma)), picture, _picture(255 * mask))


@_distortion("blur")
def missed_focus(picture: Picture, strength: float, rng: Random) -> Picture:
    """An oval near the middle is blurred, and its surroundings stay sharp."""
    down, across = (
        (np.linspace(-1, 1, side) - rng.uniform(-0.2, 0.2)) / rng.uniform(0.45, 0.8) for side in picture.size[::-1]
    )
    return _partly_blurred(picture, _between(2.5, 7, strength), 5 * (1.1 - np.hypot(down[:, None], across)))


@_distortion("blur")
def half_blur(picture: Picture, strength: float, rng: Random) -> Picture:
    across = rng.choice([-30, 30]) * np.linspace(-1, 1, picture.width) + rng.uniform(-3, 6)
    return _partly_blurred(picture, _between(3, 8, strength), np.tile(across, (picture.height, 1)))


@_distortion("noise")
def sensor_noise(picture: Picture, strength: float, rng: Random) -> Picture:
    """Grain of one to three pixels, partly coloured, and strongest in the shadows."""
    grain, values = rng.uniform(1, 3), _values(picture)
    shape = (int(picture.height / grain) + 1, int(picture.width / grain) + 1)
    coarse = rng.standard_normal((*shape, 1), dtype=np.float32)
    coarse = coarse + rng.standard_normal((*shape, 3), dtype=np.float32) * rng.uniform(0, 1)
    noise = _values(_picture(128 + 30 * coarse).resize(picture.size, Image.Resampling.BICUBIC)) - 128
    return _picture(values + noise * (1.3 - values / 320) * (_between(3, 35, strength) / 30))


@_distortion("noise")
def white_noise(picture: Picture, strength: float, rng: Random) -> Picture:
    channels = 3 if rng.random() < 0.75 else 1
    noise = rng.standard_normal((picture.height, picture.width, channels), dtype=np.float32)
    return _picture(_values(picture) + noise * _between(4, 80, strength))


@_distortion("noise")
def pink_noise(picture: Picture, strength: float, rng: Random) -> Picture:
    shape = (picture.height, picture.width)
    frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    spectrum = fft.rfft2(rng.standard_normal((3, *shape), dtype=np.float32)) / np.maximum(frequency, 0.01)
    noise = fft.irfft2(spectrum, shape).transpose(1, 2, 0)
    return _picture(_values(picture) + noise / noise.std() * _between(5, 70, strength))


@_distortion("noise")
def impulse_noise(picture: Picture, strength: float, rng: Random) -> Picture:
    draws, share = rng.random((picture.height, picture.width, 3), dtype=np.float32), _between(0.001, 0.1, strength)
    return _picture(np.where(draws < share, 0, np.where(draws > 1 - share, 255, _values(picture))))


@_distortion("jpeg compression")
def jpeg(picture: Picture, strength: float, rng: Random) -> Picture:
    return reencoded(picture, "JPEG", quality=round(_between(55, 3, strength)))


@_distortion("jpeg compression")
def webp(picture: Picture, strength: float, rng: Random) -> Picture:
    return reencoded(picture, "WEBP", quality=round(_between(45, 1, strength)), method=0)


@_distortion("jpeg2000 compression")
def jpeg2000(picture: Picture, strength: float, rng: Random) -> Picture:
    # A small picture would otherwise be left no bytes beyond its header.
    ratio = min(
        _between(20, 350, strength), max(1.0, picture.width * picture.height * 3 / _between(900, 250, strength))
    )
    return reencoded(picture, "JPEG2000", quality_layers=[ratio], irreversible=True, mct=1, no_jp2=True)


@_distortion("color")
def oversaturation(picture: Picture, strength: float, rng: Random) -> Picture:
    return ImageEnhance.Color(picture).enhance(_between(1.8, 9, strength))


@_distortion("color")
def color_diffusion(picture: Picture, strength: float, rng: Random) -> Picture:
    luma, *chroma = ImageEnhance.Color(picture).enhance(1.2 + strength).convert("YCbCr").split()
    blur = ImageFilter.GaussianBlur(_between(4, 30, strength))
    return Image.merge("YCbCr", [luma, *(each.filter(blur) for each in chroma)]).convert("RGB")


@_distortion("color")
def color_cast(picture: Picture, strength: float, rng: Random) -> Picture:
    stops = rng.choice([(-1, 1, -1), (1, -1, 1), (-1, 0, 1), (1, -1, -1)]) * _between(0.5, 1, strength)
    return _picture(_values(picture) * 2**stops)


@_distortion("color")
def color_swap(picture: Picture, strength: float, rng: Random) -> Picture:
    """Luma read as chroma, which turns a picture green and pink."""
    values = _values(picture)
    luma = values.mean(2, keepdims=True)
    swapped = _picture(128 + (luma - 128) * np.array([1.4, -1.05, 1.77]) + values[..., 2:] - luma)
    return Image.blend(picture, swapped, _between(0.6, 1, strength))


@_distortion("contrast")
def low_contrast(picture: Picture, strength: float, rng: Random) -> Picture:
    return ImageEnhance.Contrast(picture).enhance(_between(0.65, 0.12, strength))


@_distortion("contrast")
def oversharpening(picture: Picture, strength: float, rng: Random) -> Picture:
    return picture.filter(ImageFilter.UnsharpMask(2.5, round(_between(150, 1500, strength)), 0))


@_distortion("contrast")
def halos(picture: Picture, strength: float, rng: Random) -> Picture:
    """As `oversharpening`, at any usual radius."""
    mask = ImageFilter.UnsharpMask(rng.uniform(1, 4), round(_between(160, 700, strength)), int(rng.integers(4)))
    return picture.filter(mask)


@_distortion("overexposure")
def overexposure(picture: Picture, strength: float, rng: Random) -> Picture:
    return _toned(picture, lambda tone: tone * _between(1.3, 3.5, strength) + _between(10, 90, strength))


@_distortion("underexposure")
def underexposure(picture: Picture, strength: float, rng: Random) -> Picture:
    return _toned(picture, lambda tone: tone * _between(0.65, 0.15, strength) - 8)


@_distortion("spatial")
def pixelate(picture: Picture, strength: float, rng: Random) -> Picture:
    return _resampled(picture, _between(2, 12, strength), Image.Resampling.NEAREST)


@_distortion("spatial")
def jitter(picture: Picture, strength: float, rng: Random) -> Picture:
    shape = (picture.height, picture.width)
    places = np.indices(shape) + rng.standard_normal((2, *shape), dtype=np.float32) * _between(0.4, 5, strength)
    channels = [ndimage.map_coordinates(np.asarray(each), places, order=0, mode="nearest") for each in picture.split()]
    return Image.fromarray(np.stack(channels, axis=-1))


@_distortion("quantization")
def dithering(picture: Picture, strength: float, rng: Random) -> Picture:
    palette = picture.quantize(round(_between(48, 3, strength)), Image.Quantize.FASTOCTREE)
    return picture.quantize(palette=palette, dither=Image.Dither.FLOYDSTEINBERG).convert("RGB")


@_distortion("quantization")
def banding(picture: Picture, strength: float, rng: Random) -> Picture:
    step = _between(14, 110, strength)
    return _toned(picture, lambda tone: (tone // step + 0.5) * step)


@_distortion("other")
def corruption(picture: Picture, strength: float, rng: Random) -> Picture:
    """As a damaged JPEG decodes: from some block on it is one colour, or shifted and tinted."""
    values, top = _values(picture), int(picture.height * np.interp(strength, (0, 1), (0.84, 0.2)))
    broken, left = values.copy(), rng.integers(picture.width)
    if rng.random() < 0.5:
        broken[top:] = rng.choice([(128, 128, 128), (128, 128, 128), (0, 135, 0)])
    else:
        broken[top:] = np.roll(values[top:], int(picture.width * rng.uniform(0.03, 0.97)), 1) + rng.uniform(-90, 90, 3)
    broken[top : top + 8, :left] = values[top : top + 8, :left]
    return _picture(broken)
