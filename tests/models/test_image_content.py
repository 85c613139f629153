import io

import numpy as np
import pytest
from PIL import ExifTags, Image, ImageDraw, ImageFilter

import hf_ciqa
from hf_ciqa.models.image_content import content_warning
from tests.support.image_files import encoded
from tests.support.models import KINDS, photo

NOISES = {
    "coloured": lambda rng, shape: rng.integers(0, 256, (*shape, 3)),
    "grey": lambda rng, shape: rng.integers(0, 256, shape),
    "gaussian": lambda rng, shape: rng.normal(128, 40, (*shape, 3)),
    "black and white": lambda rng, shape: 255 * (rng.random(shape) > 0.5),
}


def picture(values):
    return Image.fromarray(np.clip(values, 0, 255).astype(np.uint8)).convert("RGB")


def noisy(image, sigma):
    return picture(np.random.default_rng(0).normal(np.asarray(image), sigma))


def as_jpeg(image):
    image.save(file := io.BytesIO(), "JPEG")
    return Image.open(file)


def static(kind, width, height):
    return picture(NOISES[kind](np.random.default_rng(0), (height, width)))


@pytest.mark.parametrize("colour", ["black", "white", "gray", "#0030ff"])
@pytest.mark.parametrize("size", [(1, 1), (9, 300), (640, 480)])
def test_one_colour_is_blank(colour, size):
    assert content_warning(Image.new("RGB", size, colour)).startswith("blank")


def test_grain_and_a_hot_pixel_leave_a_frame_blank():
    frame = noisy(Image.new("RGB", (640, 480), (6, 6, 8)), 3)
    frame.putpixel((40, 30), (255, 255, 255))
    assert all(content_warning(each).startswith("blank") for each in (frame, as_jpeg(frame)))


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("size", [(32, 32), (500, 3), (1, 900), (1100, 700)])
def test_pure_noise_is_static(kind, size):
    image = static(kind, *size)
    assert all(content_warning(each).startswith("static") for each in (image, as_jpeg(image)))


def test_sparse_dark_noisy_and_busy_pictures_are_neither():
    page, night = Image.new("RGB", (1240, 1754), "white"), Image.new("RGB", (800, 600), (4, 4, 8))
    product = page.copy()
    ImageDraw.Draw(page).text((100, 100), "Left blank on purpose", fill="black", font_size=20)
    ImageDraw.Draw(night).ellipse((600, 90, 620, 110), fill="ivory")
    product.paste(photo(80, 80), (200, 900))
    gravel = static("grey", 600, 400).filter(ImageFilter.GaussianBlur(0.7)).point(lambda value: 2 * value - 128)
    dark = picture(np.asarray(photo(640, 480)) / 10)
    for image in (page, night, noisy(night, 15), product, gravel, dark, noisy(photo(640, 480), 100)):
        assert content_warning(image) is None


@pytest.mark.parametrize("kind", KINDS)
def test_every_model_warns_and_a_row_holds_several_warnings(kind, tiny_checkpoints):
    images = [Image.new("RGB", (300, 300)), static("coloured", 900, 600), static("grey", 64, 64), photo(300, 300)]
    blank, noise, both, clean = (row["warning"] for row in hf_ciqa.pipeline(tiny_checkpoints[kind])(images))
    assert blank.startswith("blank") and noise.startswith("static") and clean is None
    assert [each.split()[0] for each in both.split("; ")] == ["too", "static:"]


@pytest.mark.parametrize("huge_pixels", [1000, 10**6])
def test_a_row_has_the_decoders_warnings_once(huge_pixels, tiny_checkpoints, monkeypatch):
    monkeypatch.setattr("hf_ciqa.models.image_preparation.HUGE_PIXELS", huge_pixels)
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    jpeg = encoded(photo(400, 300), "JPEG", exif=exif)
    gif = encoded(photo(400, 300), "GIF", save_all=True, append_images=[photo(400, 300, seed=1)])
    files = [jpeg[:5000] + bytes(100) + jpeg[5100:], gif, jpeg[:5000] + jpeg[-2:]]
    corrupt, animated, cut = hf_ciqa.pipeline(tiny_checkpoints["liqe"])(files)
    assert [row["warning"].count(":") for row in (corrupt, animated)] == [1, 1]
    assert corrupt["warning"].startswith("corrupt data") and (corrupt["width"], corrupt["height"]) == (300, 400)
    assert animated["warning"].startswith("animation") and cut["error"].startswith("truncated")


def test_a_huge_turned_frame_is_judged_before_it_is_shrunk(tiny_checkpoints, monkeypatch):
    monkeypatch.setattr("hf_ciqa.models.image_preparation.HUGE_PIXELS", 1000)
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    static("grey", 900, 600).save(file := io.BytesIO(), "JPEG", exif=exif)
    assert hf_ciqa.pipeline(tiny_checkpoints["liqe"])(file.getvalue())["warning"].startswith("static")
