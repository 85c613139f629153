"""Crop boxes, turns, long metadata and further frames."""

import io
import zlib

import numpy as np
import pytest
from PIL import ExifTags, Image, PngImagePlugin, TiffImagePlugin

from hf_ciqa.models.image_depth import WARNING
from hf_ciqa.models.images import ImageError, load_image
from tests.support.image_files import cropped_avif, deep_png, encoded, linear_profile, png_chunk, with_chunks
from tests.support.models import photo

PICTURE, OTHER = photo(96, 64), photo(96, 64, seed=1)
PNG = encoded(PICTURE, "PNG")
LONG = b"<rdf:li>an ancestor</rdf:li>" * 100_000
METADATA = {
    "compressed XMP": png_chunk(b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(LONG)),
    "plain XMP": png_chunk(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + LONG),
    "a comment": png_chunk(b"zTXt", b"Comment\0\0" + zlib.compress(LONG)),
    "many comments": png_chunk(b"zTXt", b"Comment\0\0" + zlib.compress(LONG[: 10**6])) * 70,
    "a wrong checksum": png_chunk(b"tEXt", b"Comment\0edited")[:-4] + bytes(4),
}


def turned(orientation):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    return exif.tobytes()


def assert_near(source, expected):
    image = load_image(source)
    assert image.size == expected.size and np.abs(np.asarray(image, int) - expected).mean() < 2


@pytest.mark.parametrize(("across", "down"), [(0, 0), (-24, -16), (10, 6)])
def test_an_avif_is_cut_to_its_clean_aperture_and_then_turned(across, down):
    expected = PICTURE.crop((24 + across, 16 + down, 72 + across, 48 + down))
    content = cropped_avif(PICTURE, 48, 32, across, down)
    for source in (content, load_image(content), *2 * [Image.open(io.BytesIO(content))]):
        assert_near(source, expected)
    assert_near(cropped_avif(PICTURE, 48, 32, across, down, exif=turned(6)), expected.rotate(-90, expand=True))


def test_an_aperture_outside_the_picture_is_ignored():
    assert_near(cropped_avif(PICTURE, 48, 32, 40, 0), PICTURE)


def test_a_heic_is_turned_by_its_own_property_and_not_by_exif():
    content = encoded(PICTURE, "HEIF", exif=turned(6), quality=95, chroma=444)
    assert_near(content, PICTURE.rotate(-90, expand=True))
    assert_near(content.replace(b"irot\3", b"irot\0"), PICTURE)


@pytest.mark.parametrize("at_end", [False, True])
@pytest.mark.parametrize("kind", METADATA)
def test_a_png_is_whole_whatever_its_text(kind, at_end):
    limits = PngImagePlugin.MAX_TEXT_CHUNK, PngImagePlugin.MAX_TEXT_MEMORY
    content = with_chunks(PNG, METADATA[kind], at_end=at_end)
    np.testing.assert_array_equal(load_image(content), PICTURE)
    assert limits == (PngImagePlugin.MAX_TEXT_CHUNK, PngImagePlugin.MAX_TEXT_MEMORY)
    with pytest.raises(ImageError, match="damaged"):
        load_image(with_chunks(PNG[:-2000] + PNG[-12:], METADATA[kind]))


def test_a_png_with_long_text_keeps_its_turn_and_its_depth():
    upright, long = PICTURE.rotate(-90, expand=True), METADATA["a comment"]
    xmp = png_chunk(b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(LONG + b' tiff:Orientation="6"'))
    as_text = png_chunk(b"tEXt", b"Raw profile type exif\0\nexif\n32\n" + turned(6).hex().encode())
    for chunks in (xmp, long + png_chunk(b"eXIf", turned(6)[6:]), long + as_text):
        np.testing.assert_array_equal(load_image(with_chunks(PNG, chunks)), upright)
    twelve_bits = with_chunks(deep_png(np.asarray(PICTURE, np.uint16) << 4), long)
    np.testing.assert_array_equal(load_image(twelve_bits, bit_depth=12), PICTURE)


def test_a_long_profile_is_applied():
    short, long = (encoded(PICTURE, "PNG", icc_profile=linear_profile(3, fill=bytes(size))) for size in (8, 2**21))
    np.testing.assert_array_equal(load_image(long), load_image(short))
    assert np.mean(load_image(long)) > np.mean(PICTURE) + 20


@pytest.mark.parametrize("form", ["GIF", "PNG", "WEBP", "AVIF", "TIFF", "HEIF"])
def test_further_frames_are_warned_of_once(form):
    content = encoded(PICTURE, form, save_all=True, append_images=[OTHER])
    for source in (content, load_image(content), *2 * [Image.open(io.BytesIO(content))]):
        warning = load_image(source).info[WARNING]
        assert warning.startswith("pages" if form in ("TIFF", "HEIF") else "animation") and ";" not in warning
    assert WARNING not in load_image(encoded(PICTURE, form)).info


def test_a_frame_that_the_caller_chose_is_read_without_a_warning():
    opened = Image.open(io.BytesIO(encoded(PICTURE, "PNG", save_all=True, append_images=[OTHER])))
    load_image(opened)
    opened.seek(1)
    np.testing.assert_array_equal(image := load_image(opened), OTHER)
    assert WARNING not in image.info


def test_a_gif_that_is_cut_in_its_second_frame_gives_the_first():
    first, both = encoded(PICTURE, "GIF"), encoded(PICTURE, "GIF", save_all=True, append_images=[OTHER])
    for length in range(len(first), len(first) + 900, 7):
        np.testing.assert_array_equal(load_image(both[:length]), load_image(first))


def test_a_thumbnail_is_no_page():
    with TiffImagePlugin.AppendingTiffWriter(file := io.BytesIO()) as writer:
        for image, kind in ((PICTURE, 0), (PICTURE.reduce(4), 1)):
            image.save(writer, "TIFF", tiffinfo={ExifTags.Base.NewSubfileType: kind})
            writer.newFrame()
        content = file.getvalue()
    assert WARNING not in load_image(content).info
