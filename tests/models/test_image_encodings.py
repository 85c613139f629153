"""Wide gamuts, other curves and HDR, however a file states them, come out as the sRGB picture that they hold."""

import io
import struct

import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms

from hf_ciqa.models.image_depth import WARNING
from hf_ciqa.models.images import load_image
from tests.support.image_files import (
    avif_with_code_points,
    deep_png,
    deep_tiff,
    encoded,
    linear_profile,
    png_chunk,
    with_chunks,
)
from tests.support.models import photo

PIXELS = np.array(photo(96, 64))
RAMP = np.arange(256).reshape(16, 16, 1)
# From sRGB's primaries, as SMPTE EG 432-1 and ITU-R BT.2087 give them.
GAMUTS = {
    1: np.eye(3),
    12: np.array([[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]]),
    9: np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]]),
}


def light_of(levels):
    return np.where(levels <= 10, levels / 255 / 12.92, ((levels / 255 + 0.055) / 1.055) ** 2.4)


def pq(light):
    power = (light * 203 / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(light):
    luminance = np.maximum(light @ [0.2627, 0.6780, 0.0593] * 0.203, 1e-9)[:, :, None]
    scene = light * 0.203 * luminance ** (-0.2 / 1.2)
    return np.where(
        scene <= 1 / 12, (3 * scene) ** 0.5, 0.17883277 * np.log(np.abs(12 * scene - 0.28466892)) + 0.559911
    )


CURVES = {
    13: lambda light: np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055),
    8: lambda light: light,
    16: pq,
    18: hlg,
}


def deep(signal):
    return np.round(signal * 0xFFFF).astype(np.uint16)


def shallow(signal):
    return Image.fromarray(np.round(signal * 255).astype(np.uint8).squeeze())


def cicp(primaries, transfer, full_range=1):
    return png_chunk(b"cICP", bytes([primaries, transfer, 0, full_range]))


def gama(gamma):
    return png_chunk(b"gAMA", struct.pack(">I", round(gamma * 1e5)))


def chrm(*points):
    return png_chunk(b"cHRM", struct.pack(">8I", *(round(each * 1e5) for each in points)))


def heic(signal, primaries, transfer):
    picture = pillow_heif.from_bytes("RGB;16", signal.shape[1::-1], deep(signal).tobytes())
    stated = {"color_primaries": primaries, "transfer_characteristics": transfer, "matrix_coefficients": 9}
    picture.save(file := io.BytesIO(), quality=-1, chroma=444, full_range_flag=1, **stated)
    return file.getvalue()


WRITERS = {
    "PNG": (lambda signal, *points: with_chunks(deep_png(deep(signal)), cicp(*points)), 0.1),
    "HEIC": (heic, 0.8),
    "AVIF": (lambda signal, *points: avif_with_code_points(shallow(signal), *points), 3),
}


def errors(source, expected):
    image = load_image(source)
    assert WARNING not in image.info
    return np.abs(np.asarray(image, int) - expected)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(("primaries", "transfer"), [(1, 13), (12, 13), (9, 13), (1, 8), (9, 16), (12, 16), (9, 18)])
def test_code_points_are_converted_once(primaries, transfer, kind):
    write, tolerance = WRITERS[kind]
    content = write(CURVES[transfer](light_of(PIXELS) @ GAMUTS[primaries].T), primaries, transfer)
    for source in (content, load_image(content)):
        assert errors(source, PIXELS).mean() <= tolerance
    opened = Image.open(io.BytesIO(content))
    assert all(errors(opened, PIXELS).mean() <= 3 for _ in range(2))


def test_highlights_keep_their_order_and_the_rest_its_brightness():
    light = np.concatenate([light_of(np.arange(180)), np.linspace(1, 4.9, 12)]).reshape(1, -1, 1)
    levels = np.asarray(load_image(with_chunks(deep_png(deep(pq(light))), cicp(9, 16))), int)[0, :, 0]
    np.testing.assert_array_equal(levels[:180], np.arange(180))
    assert levels[180] > 220 and levels[-1] == 255 and np.diff(levels[180:]).min() >= 0 and len({*levels[180:]}) > 9


def test_hdr_may_be_stated_in_a_profile():
    profile = linear_profile(3, cicp=b"cicp" + bytes([0, 0, 0, 0, 9, 16, 0, 1]))
    assert errors(deep_tiff(deep(pq(light_of(PIXELS) @ GAMUTS[9].T)), {34675: profile}), PIXELS).max() <= 1


def test_a_narrow_range_is_widened():
    assert errors(with_chunks(deep_png(np.round((16 + RAMP / 255 * 219) * 256)), cicp(1, 13, 0)), RAMP).max() == 0


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("stated", ["gAMA", "cICP", "profile"])
def test_linear_16_bit_samples_keep_their_shadows(stated, channels):
    colours = 3 if channels >= 3 else 1
    levels = np.dstack([RAMP, RAMP[::-1], RAMP // 8])[:, :, :colours]
    samples = deep(np.dstack([light_of(levels), np.ones((16, 16, channels - colours))]))
    if stated == "profile":
        with_profile = encoded(Image.new("L", (1, 1)), "PNG", icc_profile=linear_profile(colours))
        chunk = with_profile[33 : with_profile.index(b"IDAT") - 4]
    else:
        chunk = gama(1) if stated == "gAMA" else cicp(1, 8)
    assert errors(with_chunks(deep_png(samples), chunk), levels).max() <= (stated == "profile")


def test_linear_8_bit_grey_keeps_its_shadows():
    content = encoded(shallow(RAMP / 255), "PNG", icc_profile=linear_profile(1))
    assert errors(content, CURVES[13](RAMP / 255) * 255).max() <= 1


def test_linear_tiffs_keep_their_shadows():
    light = light_of(RAMP)
    floats = encoded(Image.fromarray(light[:, :, 0].astype(np.float32)), "TIFF", icc_profile=linear_profile(1))
    assert errors(floats, RAMP).max() <= 1
    for channels in (1, 3):
        for order in "<>":
            content = deep_tiff(deep(light).repeat(channels, 2), {34675: linear_profile(channels)}, order=order)
            assert errors(content, RAMP).max() <= 1


@pytest.mark.parametrize("channels", [1, 3])
def test_linear_samples_are_doubted_only_if_the_picture_is_dark(channels):
    assert errors(with_chunks(deep_png(deep(light_of(RAMP // 2)).repeat(channels, 2)), gama(1)), RAMP // 2).max() == 0
    low_bits = with_chunks(deep_png((deep(light_of(RAMP)) >> 4).repeat(channels, 2)), gama(1))
    assert load_image(low_bits).info[WARNING].startswith("bit depth")
    assert np.abs(np.asarray(load_image(low_bits, bit_depth=12), int) - RAMP).max() <= 1


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P", "L"])
def test_a_gamma_is_converted(mode):
    stored = shallow(light_of(PIXELS) ** (1 / 1.5)).convert(mode)
    expected = CURVES[13]((np.asarray(stored.convert("RGB")) / 255) ** 1.5) * 255
    assert errors(with_chunks(encoded(stored, "PNG"), gama(1 / 1.5)), expected).max() < 0.6


def test_chromaticities_are_converted():
    content = deep_png(deep(CURVES[13](light_of(PIXELS) @ GAMUTS[12].T)))
    assert errors(with_chunks(content, chrm(0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06)), PIXELS).max() <= 1


def test_a_transparent_colour_stays_transparent():
    content = with_chunks(deep_png(np.array([[[0] * 3, [1] * 3]])), gama(1), png_chunk(b"tRNS", bytes(6)))
    assert np.asarray(load_image(content))[0, :, 0].tolist() == [255, 0]


def test_what_says_srgb_moves_no_pixel():
    plain = encoded(Image.fromarray(PIXELS), "PNG")
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for content in (
        with_chunks(plain, gama(0.45455), chrm(0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)),
        with_chunks(plain, chrm(0.3457, 0.3585, 0.6484, 0.3309, 0.3212, 0.5979, 0.1559, 0.0661)),  # adapted to D50
        with_chunks(plain, gama(0.45)),
        with_chunks(plain, cicp(1, 1)),
        with_chunks(plain, cicp(2, 2)),
        # The higher statement overrules the lower.
        with_chunks(plain, png_chunk(b"sRGB", b"\0"), gama(1)),
        with_chunks(encoded(Image.fromarray(PIXELS), "PNG", icc_profile=srgb), gama(1)),
        with_chunks(encoded(Image.fromarray(PIXELS), "PNG", icc_profile=linear_profile(3)), cicp(1, 13)),
    ):
        assert errors(content, PIXELS).max() == 0


def test_what_cannot_be_converted_is_warned_of():
    picture = Image.fromarray(PIXELS)
    stated = (cicp(99, 13), cicp(1, 9), gama(0), chrm(*[0] * 8), chrm(*[0.3] * 8))
    pngs = [with_chunks(encoded(picture, "PNG"), chunk) for chunk in stated]
    for content in (*pngs, encoded(picture, "PNG", icc_profile=b"damaged"), avif_with_code_points(picture, 1, 10)):
        image = load_image(content)
        assert image.info[WARNING].startswith("colour")
        np.testing.assert_array_equal(image, Image.open(io.BytesIO(content)))
