"""Samples that fill only the low bits of 16."""

from functools import partial

import numpy as np
import pytest
import torch
from PIL import Image

from hf_ciqa.models.image_depth import WARNING
from hf_ciqa.models.images import load_image
from tests.support.image_files import deep_png, deep_pnm, deep_tiff, encoded
from tests.support.models import photo

PIXELS = np.array(photo(40, 24))
PIXELS[0, 0] = 255
WRITERS = {
    "PNG": deep_png,
    "TIFF": deep_tiff,
    "big-endian TIFF": partial(deep_tiff, order=">"),
    "compressed TIFF": partial(deep_tiff, deflate=True),
    "PNM": deep_pnm,
    "array": lambda samples: samples,
}


def in_low_bits(depth, channels):
    finer = np.random.default_rng(0).integers(0, 2 ** (depth - 8), PIXELS.shape)
    return (PIXELS.astype(np.uint16) << (depth - 8) | finer)[:, :, :channels].astype(np.uint16)


def assert_read_right(image, channels):
    np.testing.assert_array_equal(image, np.broadcast_to(PIXELS[:, :, :channels], PIXELS.shape))
    assert WARNING not in image.info


@pytest.mark.parametrize("depth", [8, 10, 12, 14])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("kind", WRITERS)
def test_an_unstated_depth_is_warned_of_and_can_be_given(kind, channels, depth):
    source = WRITERS[kind](in_low_bits(depth, channels))
    unaided = load_image(source)
    assert np.max(unaided) <= 2 ** (depth - 8) and f"--bit-depth {depth} " in unaided.info[WARNING]
    assert_read_right(load_image(source, bit_depth=depth), channels)


@pytest.mark.parametrize("channels", [1, 3])
def test_a_files_own_statement_is_used_whatever_is_given(channels):
    samples = in_low_bits(12, channels)
    for source in (deep_png(samples, 12), deep_tiff(samples, {281: (4095,) * channels})):
        for given in (None, 14):
            assert_read_right(load_image(source, bit_depth=given), channels)
    by_largest_value = load_image(deep_pnm(samples, 4095))
    assert np.abs(np.asarray(by_largest_value, int) - PIXELS[:, :, :channels]).max() <= 1
    assert WARNING not in by_largest_value.info


@pytest.mark.parametrize("channels", [1, 3])
def test_samples_that_were_scaled_up_are_left_as_they_are(channels):
    scaled = in_low_bits(12, channels) << 4
    assert_read_right(load_image(deep_png(scaled, 12)), channels)
    overruled = load_image(deep_png(scaled), bit_depth=12)
    assert np.array_equal(overruled, load_image(scaled)) and "more than the 12 given" in overruled.info[WARNING]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("bits", [4, 8, 10, 12, 14])
@pytest.mark.parametrize("scaling", ["zeros", "repeated bits", "in proportion"])
def test_a_dark_frame_stays_dark_whatever_sbit_says(scaling, bits, channels):
    top = min(250 * 2**bits // 4096, 2 ** (2 * bits - 16) - 1) if bits > 8 else 1
    values = np.random.default_rng(0).integers(0, top + 1, (24, 40, channels))
    scaled = {
        "zeros": values << 16 - bits,
        "repeated bits": values << 16 - bits | values >> max(2 * bits - 16, 0),
        "in proportion": np.round(values * 0xFFFF / (2**bits - 1)).astype(int),
    }[scaling]
    for given in (None, 14):
        image = load_image(deep_png(scaled, bits), bit_depth=given)
        np.testing.assert_array_equal(image, np.broadcast_to(scaled >> 8, PIXELS.shape))
        assert WARNING not in image.info


def test_a_tiffs_brightest_sample_is_not_taken_for_its_depth():
    dark = in_low_bits(10, 1).clip(0, 1000)
    image = load_image(deep_tiff(dark, {281: 1000}))
    assert np.max(image) == 3 and WARNING in image.info


@pytest.mark.parametrize("opaque", [4095, 0xFFFF])
@pytest.mark.parametrize("channels", [1, 3])
def test_alpha_may_fill_the_depth_or_all_the_bits(channels, opaque):
    samples = np.dstack([in_low_bits(12, channels), np.full(PIXELS.shape[:2], opaque)])
    assert_read_right(load_image(deep_png(samples), bit_depth=12), channels)


def test_a_depth_reaches_tensors_and_pil_images_and_spares_eight_bits():
    samples = in_low_bits(12, 1)[:, :, 0]
    for source in (torch.tensor(samples.astype(np.int16)), Image.fromarray(samples)):
        assert_read_right(load_image(source, bit_depth=12), 1)
    for source in (PIXELS, encoded(Image.fromarray(PIXELS), "PNG")):
        assert_read_right(load_image(source, bit_depth=12), 3)
