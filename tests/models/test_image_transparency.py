"""A drawing is laid on a ground on which it shows."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageOps

from hf_ciqa.models.image_content import content_warning
from hf_ciqa.models.image_depth import WARNING
from hf_ciqa.models.images import load_image
from tests.support.image_files import encoded


def drawing(colour):
    mask = Image.new("L", (300, 200))
    ImageDraw.Draw(mask).text((20, 60), "Logo", fill=255, font_size=90)
    image = Image.new("RGB", mask.size, colour)
    image.putalpha(mask)
    return image


def test_a_white_drawing_is_the_negative_of_a_black_one():
    white, black = load_image(drawing("white")), load_image(drawing("black"))
    np.testing.assert_array_equal(ImageOps.invert(white), black)
    assert white.info[WARNING].startswith("transparency") and WARNING not in black.info


@pytest.mark.parametrize("colour", ["white", "#f0f0f0", "ivory"])
@pytest.mark.parametrize(("mode", "form"), [("LA", "PNG"), ("P", "PNG"), ("RGBA", "GIF"), ("RGBA", "WEBP")])
def test_a_pale_drawing_shows_in_any_mode(mode, form, colour):
    image = load_image(encoded(drawing(colour).convert(mode), form))
    assert content_warning(image) is None and "laid on black" in image.info[WARNING]


def test_a_drawing_that_is_mostly_lost_on_white_is_warned_of():
    logo = drawing("white")
    logo.paste("navy", (0, 0, 20, 20))
    image = load_image(logo)
    assert image.getpixel((299, 0)) == (255, 255, 255) and image.info[WARNING].startswith("transparency")
    assert load_image(Image.new("RGBA", (8, 8))).info[WARNING].startswith("transparency")


def test_a_white_page_with_clear_margins_stays_on_white():
    page = Image.new("RGBA", (340, 240))
    page.paste(load_image(drawing("black")), (20, 20))
    image = load_image(page)
    assert image.getpixel((0, 0)) == (255, 255, 255) and WARNING not in image.info
