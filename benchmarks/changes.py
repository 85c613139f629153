"""The image transformations of the hard cases. They share no code with training."""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from hf_ciqa.models.images import load_image

Picture = Image.Image


def jpeg(quality: int, picture: Picture) -> Picture:
    picture.save(file := io.BytesIO(), "JPEG", quality=quality)
    return load_image(file.getvalue())


def noise(sigma: float, picture: Picture) -> Picture:
    values = np.random.default_rng(0).standard_normal((picture.height, picture.width, 3), dtype=np.float32)
    return Image.fromarray((values * sigma + np.asarray(picture) + 0.5).clip(0, 255).astype(np.uint8))


def blur(sigma: float, picture: Picture) -> Picture:
    return picture.filter(ImageFilter.GaussianBlur(sigma))


def enlarged(how: Image.Resampling, picture: Picture) -> Picture:
    return picture.resize((picture.width // 4, picture.height // 4), Image.Resampling.LANCZOS).resize(picture.size, how)


def sharpened(percent: int, picture: Picture) -> Picture:
    return picture.filter(ImageFilter.UnsharpMask(2, percent))


def fitted(side: int, picture: Picture) -> Picture:
    scale = min(side / max(picture.size), 1)
    return picture.resize((round(picture.width * scale), round(picture.height * scale)), Image.Resampling.LANCZOS)


def on_ground(colour: str, picture: Picture) -> Picture:
    ground = Image.new("RGB", (2 * picture.width, 2 * picture.height), colour)
    ground.paste(picture, (picture.width // 2, picture.height // 2))
    return ground


def broken_jpeg(damage: Callable[[bytes, int], bytes], picture: Picture) -> Picture:
    """The pixels that a lenient decoder gives. They are scored as pixels, so no warning about the file can help."""
    picture.save(file := io.BytesIO(), "JPEG", quality=90)
    return Image.open(io.BytesIO(damage(file.getvalue(), file.tell() // 2))).convert("RGB")


def exposed(stops: float, picture: Picture) -> Picture:
    """In linear light, by sRGB's curve."""
    tones = np.arange(256) / 255
    light = (np.where(tones <= 0.04045, tones / 12.92, ((tones + 0.055) / 1.055) ** 2.4) * 2**stops).clip(max=1)
    tones = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return picture.point((255 * tones).round().astype(int).tolist() * 3)


def blurred_within(shape: str, box: tuple[float, float, float, float], picture: Picture) -> Picture:
    """`box` is in shares of the sides. The blur's σ is a hundredth of the shorter side."""
    mask, sigma = Image.new("L", picture.size), min(picture.size) / 100
    getattr(ImageDraw.Draw(mask), shape)([share * side for share, side in zip(box, picture.size * 2, strict=True)], 255)
    return Image.composite(blur(sigma, picture), picture, blur(2 * sigma, mask))
