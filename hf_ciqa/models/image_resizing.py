"""Pillow's resizing, run on several threads."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from PIL import Image

from .cores import thread_count
from .crops import Size

_FEWEST_PIXELS_TO_SHARE = 500_000
_MOST_BANDS = 4


def resized(image: Image.Image, size: Size, resampling: Image.Resampling) -> Image.Image:
    """To (height, width)."""
    if size == (image.height, image.width):
        return image
    is_large = image.width * image.height >= _FEWEST_PIXELS_TO_SHARE
    return resized_in_bands(image, size, resampling, min(thread_count(), _MOST_BANDS) if is_large else 1)


def resized_in_float(image: Image.Image, size: Size, resampling: Image.Resampling) -> np.ndarray:
    """(3, height, width), 8-bit. Pillow would round after each of its two passes; this rounds once, as torch does."""
    channels = [np.asarray(each.convert("F").resize(size[::-1], resampling)) for each in image.split()]
    return np.stack(channels, axis=-1).round().clip(0, 255).astype(np.uint8).transpose(2, 0, 1)


def resized_in_bands(image: Image.Image, size: Size, resampling: Image.Resampling, most: int) -> Image.Image:
    """Resize in vertical bands whose edges are pixel boundaries in both sizes, so the result is unchanged."""
    height, width = size
    steps = math.gcd(image.width, width)
    count = min(most, steps)
    # Pillow takes its two passes in the other order for a tall picture, and would not for each of its bands.
    if count == 1 or not 0 < image.height - height <= 1.5 * (image.width - width):
        return image.resize((width, height), resampling)
    edges = [steps * band // count for band in range(count + 1)]
    before, after = ([edge * side // steps for edge in edges] for side in (image.width, width))

    def part(band: int) -> Image.Image:
        box = (before[band], 0, before[band + 1], image.height)
        return image.resize((after[band + 1] - after[band], height), resampling, box)

    image.load()
    whole = Image.new(image.mode, (width, height), None)
    whole.info = image.info.copy()
    with ThreadPoolExecutor(count, thread_name_prefix="hf-ciqa-resize") as pool:
        for left, each in zip(after, pool.map(part, range(count)), strict=False):
            whole.paste(each, (left, 0))
    return whole
