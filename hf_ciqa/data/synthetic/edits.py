"""Changes that leave a picture as good as it was. Each takes an amount and a random generator."""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageOps

from .distortions import Picture, Random, reencoded

_SHAPES = (1, 4 / 3, 4 / 3, 3 / 2, 16 / 9, 3 / 4, 2 / 3)


def crop(picture: Picture, share: float, rng: Random) -> Picture:
    """A usual shape, at `share` of the largest size at which it fits, mirrored half of the time."""
    shape = _SHAPES[rng.integers(len(_SHAPES))]
    height = max(1, int(share * min(picture.height, picture.width / shape)))
    width = max(1, int(height * shape))
    left, top = int(rng.integers(picture.width - width + 1)), int(rng.integers(picture.height - height + 1))
    part = picture.crop((left, top, left + width, top + height))
    return mirror(part, 0, rng) if rng.random() < 0.5 else part


def mirror(picture: Picture, amount: float, rng: Random) -> Picture:
    return picture.transpose(Image.Transpose.FLIP_LEFT_RIGHT)


def fit(picture: Picture, side: float, rng: Random) -> Picture:
    """Shrunk until its shorter side is at most `side`."""
    if (scale := side / min(picture.size)) >= 1:
        return picture
    size = (round(picture.width * scale), round(picture.height * scale))
    return picture.resize(size, Image.Resampling.LANCZOS if rng.random() < 0.5 else Image.Resampling.BICUBIC)


def shrink(picture: Picture, factor: float, rng: Random) -> Picture:
    """Shrink by `factor`, as the processor does to a large picture, but not below 512 pixels."""
    scale = min(max(1 / factor, 512 / min(picture.size)), 1)
    return picture.resize((round(picture.width * scale), round(picture.height * scale)), Image.Resampling.BICUBIC)


def grade(picture: Picture, amount: float, rng: Random) -> Picture:
    """Vary the brightness, white balance and saturation slightly."""
    gammas = np.exp(amount * (rng.uniform(-1, 1) + rng.uniform(-0.3, 0.3, (3, 1))))
    toned = picture.point((255 * (np.arange(256) / 255) ** gammas).round().astype(int).ravel().tolist())
    return ImageEnhance.Color(toned).enhance(1 + amount * rng.uniform(-1, 0.7))


def grey(picture: Picture, amount: float, rng: Random) -> Picture:
    return picture.convert("L").convert("RGB")


def save(picture: Picture, quality: float, rng: Random) -> Picture:
    return reencoded(picture, "JPEG", quality=round(quality), subsampling=int(rng.choice([0, 2])))


def ground(picture: Picture, factor: float, rng: Random) -> Picture:
    """Pad with a plain background to `factor` times the width, height or both, as in a product shot or slide."""
    colours = [(255,) * 3] * 4 + [(0,) * 3] * 3 + [(int(rng.integers(256)),) * 3, tuple(rng.integers(0, 256, 3))]
    margins = [(factor, factor)] * 3 + [(factor, 1), (1, factor), (factor, rng.uniform(1, factor))]
    across, down = margins[rng.integers(len(margins))]
    size = (round(picture.width * across), round(picture.height * down))
    canvas = Image.new("RGB", size, tuple(int(each) for each in colours[rng.integers(len(colours))]))
    mask = None
    if rng.random() < 0.2:
        # Drawn large and shrunk, since a jagged outline would be a fault.
        outline = Image.new("L", (2 * picture.width, 2 * picture.height))
        radius = min(picture.size) * rng.uniform(0.1, 1)
        ImageDraw.Draw(outline).rounded_rectangle((0, 0, *outline.size), radius, fill=255)
        mask = outline.reduce(2)
    place = (0.5, 0.5) if rng.random() < 0.7 else rng.random(2)
    canvas.paste(picture, (int((size[0] - picture.width) * place[0]), int((size[1] - picture.height) * place[1])), mask)
    return canvas


def inset(picture: Picture, smallest: float, rng: Random) -> Picture:
    """Shrink onto a plain background of the original size. Each side is scaled by between `smallest` and 1."""
    width, height = (max(1, int(side * rng.uniform(smallest, 1))) for side in picture.size)
    canvas = Image.new("RGB", picture.size, (int(rng.choice([0, 255, 255, int(rng.integers(200, 256))])),) * 3)
    canvas.paste(ImageOps.fit(picture, (width, height)), ((picture.width - width) // 2, (picture.height - height) // 2))
    return canvas


def square(picture: Picture, side: float, rng: Random) -> Picture:
    """Its central square, resized."""
    return ImageOps.fit(picture, (int(side), int(side)))


def widen(picture: Picture, factor: float, rng: Random) -> Picture:
    """Continued by its own mirror image, so that no pixel is resampled."""
    added = round(picture.width * (factor - 1))
    return Image.fromarray(np.pad(np.asarray(picture), ((0, 0), (0, added), (0, 0)), mode="symmetric"))


def zoom(picture: Picture, share: float, rng: Random) -> Picture:
    """A part with that share of each side, enlarged to the picture's size. It may look softer than the picture."""
    left, top = (rng.uniform(0, 1 - share) * side for side in picture.size)
    box = (left, top, left + share * picture.width, top + share * picture.height)
    return picture.resize(picture.size, Image.Resampling.BICUBIC, box)


EDITS: dict[str, Callable[[Picture, float, Random], Picture]] = {
    each.__name__: each for each in (crop, mirror, fit, shrink, grade, grey, save, ground, inset, square, widen, zoom)
}
