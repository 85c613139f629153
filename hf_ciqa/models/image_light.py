"""Converts samples with a known transfer curve and primaries to 8-bit sRGB. HDR is tone-mapped."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from PIL import Image

Curve = Callable[[np.ndarray], np.ndarray]

#: Red, green, blue and white, as x and y of each.
SRGB_PRIMARIES = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.3290)
# ITU-R BT.2408: the white of an ordinary picture within an HDR one, and the peak of HLG's reference display.
_WHITE_NITS, _HLG_NITS = 203, 1000
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
# Tone mapping leaves light below this share of white as it is.
_KNEE = 0.5
_STRIP_PIXELS = 2**18


def from_srgb(signal: np.ndarray) -> np.ndarray:
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def from_pq(signal: np.ndarray) -> np.ndarray:
    """SMPTE ST 2084."""
    root = signal ** (1 / 78.84375)
    return (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (16384 / 2610) * 10_000 / _WHITE_NITS


def from_hlg(signal: np.ndarray) -> np.ndarray:
    """The scene's light by ITU-R BT.2100, from 0 to 1."""
    return np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)


def matrix_to_srgb(primaries: Sequence[float]) -> np.ndarray | None:
    """The white-preserving matrix from linear RGB to linear sRGB, or None if the primaries are already sRGB's."""
    (source, white), (target, target_white) = _to_xyz(primaries), _to_xyz(SRGB_PRIMARIES)
    adapted = np.linalg.solve(_BRADFORD, np.diag(_BRADFORD @ target_white / (_BRADFORD @ white)) @ _BRADFORD)
    matrix = np.linalg.solve(target, adapted @ source)
    return None if np.abs(matrix - np.eye(3)).max() < 0.01 else matrix


def _to_xyz(primaries: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.reshape(primaries, (4, 2)).T
    points = np.stack([x, y, 1 - x - y])
    white = points[:, 3] / y[3]
    return points[:, :3] * np.linalg.solve(points[:, :3], white), white


@cache
def _srgb_levels() -> np.ndarray:
    """The nearest of 256 levels to each of 65,536 steps of light."""
    return np.searchsorted(from_srgb((np.arange(255) + 0.5) / 255), np.linspace(0, 1, 2**16)).astype(np.uint8)


@dataclass
class Encoding:
    curve: Curve = from_srgb
    matrix: np.ndarray | None = None
    is_narrow_range: bool = False

    @property
    def is_hdr(self) -> bool:
        return self.curve in (from_pq, from_hlg)

    def to_srgb(self, samples: np.ndarray) -> Image.Image:
        """From 8 or 16 bits of (height, width, channels): grey or RGB, and any alpha last."""
        height, width, channels = samples.shape
        colours, top = 3 if channels >= 3 else 1, np.iinfo(samples.dtype).max
        signal = np.arange(top + 1) / top
        if self.is_narrow_range:
            signal = ((np.arange(top + 1) * 256 / (top + 1) - 16) / 219).clip(0, 1)
        table = self.curve(signal).astype(np.float32)
        peak = 1.0
        if self.is_hdr:
            step = max(1, int((height * width / _STRIP_PIXELS) ** 0.5))
            # Let a few specular highlights clip, because otherwise they would dim all the other highlights.
            peak = float(np.percentile(self._light(table[samples[::step, ::step, :colours]]).max(axis=2), 99.9))
        result = np.empty(samples.shape, np.uint8)
        rows = max(1, _STRIP_PIXELS // width)
        for start in range(0, height, rows):
            strip = samples[start : start + rows]
            light = _tone_mapped(self._light(table[strip[:, :, :colours]]), peak).clip(0, 1)
            result[start : start + rows, :, :colours] = _srgb_levels()[(light * 0xFFFF + 0.5).astype(np.uint16)]
            result[start : start + rows, :, colours:] = strip[:, :, colours:] >> (8 * samples.itemsize - 8)
        return Image.fromarray(result[:, :, 0] if channels == 1 else result)

    def _light(self, light: np.ndarray) -> np.ndarray:
        is_colour = light.shape[2] == 3
        if is_colour and self.matrix is not None:
            light = light @ self.matrix.T.astype(np.float32)
        if self.curve is from_hlg:
            luminance = (light @ _LUMINANCE)[:, :, None] if is_colour else light
            light = light * luminance.clip(0) ** 0.2 * (_HLG_NITS / _WHITE_NITS)
        return light


def _tone_mapped(light: np.ndarray, peak: float) -> np.ndarray:
    """Reinhard's curve above the knee, which brings `peak` to white. One gain for a pixel keeps its hue."""
    if peak <= 1:
        return light
    brightest = np.maximum(reduce(np.maximum, np.moveaxis(light, 2, 0)), _KNEE)[:, :, None]
    over, most = (brightest - _KNEE) / (1 - _KNEE), (peak - _KNEE) / (1 - _KNEE)
    return light * ((_KNEE + (1 - _KNEE) * over * (1 + over / most**2) / (1 + over)) / brightest)
