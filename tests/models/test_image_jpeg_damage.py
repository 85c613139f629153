"""A JPEG that lacks pixels is an error, one with corrupt data has a warning, and a sound one is as Pillow reads it."""

import io

import numpy as np
import pytest
from PIL import Image, ImageFile, JpegImagePlugin

from hf_ciqa.models import image_jpeg_damage
from hf_ciqa.models.image_depth import WARNING
from hf_ciqa.models.images import ImageError, decode, load_image, open_image
from tests.support.image_files import encoded
from tests.support.models import photo

PICTURE = photo(501, 379)
END = b"\xff\xd9"
KINDS = {
    "baseline": ("RGB", {}),
    "full colour": ("RGB", {"subsampling": 0, "optimize": True, "quality": 95}),
    "4:2:2": ("RGB", {"subsampling": 1}),
    "RGB": ("RGB", {"keep_rgb": True}),
    "restarts": ("RGB", {"restart_marker_rows": 1}),
    "progressive": ("RGB", {"progressive": True}),
    "grey": ("L", {}),
    "CMYK": ("CMYK", {}),
    "subsampled CMYK": ("CMYK", {"subsampling": 2}),
}
FILES = {kind: encoded(PICTURE.convert(mode), "JPEG", **options) for kind, (mode, options) in KINDS.items()}
WHOLE = FILES["baseline"]
HARMLESS_FLAWS = {
    "bytes between segments": lambda content: content.replace(b"\xff\xdb", b"\0\0\0\xff\xdb", 1),
    "unknown JFIF version": lambda content: content.replace(b"JFIF\0\1", b"JFIF\0\3", 1),
    "zeros in the scan's header": lambda content: content.replace(b"\x03\x11\0\x3f\0", b"\x03\x11\0\0\0", 1),
}


def assert_sound(content, twin):
    for source in (content, Image.open(io.BytesIO(content))):
        image = load_image(source)
        np.testing.assert_array_equal(image, Image.open(io.BytesIO(twin)).convert("RGB"))
        assert WARNING not in image.info


def assert_refused(content):
    for source in (content, *2 * [Image.open(io.BytesIO(content))]):
        with pytest.raises(ImageError, match="truncated or damaged"):
            load_image(source)


def overwritten(content, start, data):
    return content[:start] + data + content[start + len(data) :]


@pytest.mark.parametrize("kind", FILES)
def test_a_sound_file_has_pillows_pixels_however_it_ends(kind):
    whole = FILES[kind]
    for tail in (END, END + b"a video", END + whole[:900], bytes(500) + END, b"\xff\xff" + END, bytes(500), b""):
        assert_sound(whole[:-2] + tail, whole)


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("side", [180, 90, 40])
def test_a_draft_has_pillows_pixels(kind, side):
    expected = Image.open(io.BytesIO(FILES[kind]))
    expected.draft(None, (side, side))
    for content in (FILES[kind], FILES[kind][:-2]):
        with open_image(content) as opened:
            np.testing.assert_array_equal(decode(opened, shorter_side=side, release=True), expected.convert("RGB"))


def test_a_sound_file_is_decoded_once(monkeypatch):
    monkeypatch.setattr(JpegImagePlugin.JpegImageFile, "load", None)
    monkeypatch.setattr(image_jpeg_damage, "_libjpeg_warning", None)
    for kind in ("baseline", "progressive", "grey"):
        assert load_image(FILES[kind]).size == PICTURE.size


@pytest.mark.parametrize("grey", [0, 128])
def test_a_flat_picture_whose_data_is_zeros_is_sound(grey):
    content = encoded(Image.new("L", (512, 512), grey), "JPEG", optimize=True)
    assert bytes(500) in content
    assert_sound(content, content)


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("share", [0.3, 0.6])
def test_a_cut_file_is_an_error_whatever_stands_in_for_the_rest(kind, share):
    cut = FILES[kind][: int(len(FILES[kind]) * share)]
    for tail in (b"", END, bytes(len(FILES[kind]) - len(cut)), bytes(10**6), bytes(10**6) + END, b"\xff" * 9000):
        assert_refused(cut + tail)


def test_a_cut_file_is_an_error_though_pillow_was_told_to_accept_it(monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    assert_refused(WHOLE[:-20])


def test_a_lost_block_is_an_error():
    for whole in (WHOLE, FILES["grey"], FILES["CMYK"]):
        assert_refused(whole[:8192] + whole[12288:])


@pytest.mark.parametrize("kind", ["baseline", "full colour", "restarts", "progressive", "grey", "CMYK"])
def test_overwritten_data_is_warned_of(kind):
    content = overwritten(FILES[kind], len(FILES[kind]) // 2, bytes(100))
    for source in (content, *2 * [Image.open(io.BytesIO(content))]):
        image = load_image(source)
        assert image.info[WARNING].startswith("corrupt data")
        np.testing.assert_array_equal(image, Image.open(io.BytesIO(content)).convert("RGB"))


@pytest.mark.parametrize("kind", ["baseline", "full colour", "grey"])
def test_zeros_are_found_where_the_decoder_recovers_from_them(kind):
    outcomes = []
    for start in range(2000, len(FILES[kind]) - 500, len(FILES[kind]) // 40):
        try:
            outcomes.append(load_image(overwritten(FILES[kind], start, bytes(100))).info[WARNING])
        except ImageError as error:
            outcomes.append(error.cause)
    assert any("is zeros" in each for each in outcomes)


def test_a_progressive_file_without_its_last_scan_is_warned_of():
    whole = FILES["progressive"]
    assert "scans" in load_image(whole[: whole.rindex(b"\xff\xc4")] + END).info[WARNING]


@pytest.mark.parametrize("flaw", HARMLESS_FLAWS)
def test_a_harmless_flaw_is_no_damage_and_hides_none(flaw):
    content = HARMLESS_FLAWS[flaw](WHOLE)
    assert content != WHOLE
    assert_sound(content, WHOLE)
    assert_refused(content[:9000] + END)
    assert "corrupt" in load_image(overwritten(content, len(content) // 2, bytes(100))).info[WARNING]


def test_only_the_picture_that_is_scored_counts_in_a_file_of_two():
    content = encoded(PICTURE, "MPO", save_all=True, append_images=[PICTURE])
    assert_sound(content[:-5000], WHOLE)
    assert_refused(content[:8192] + content[12288:])


def test_a_lack_of_memory_is_not_called_damage(monkeypatch):
    def fail(*arguments, **options):
        raise ValueError("Insufficient memory (case 4)")

    monkeypatch.setattr("simplejpeg.decode_jpeg", fail)
    with pytest.raises(ImageError, match="not enough memory"):
        load_image(WHOLE)


def test_without_simplejpeg_pillow_decodes(monkeypatch):
    monkeypatch.setattr(image_jpeg_damage, "simplejpeg", None)
    assert_sound(WHOLE, WHOLE)
    assert_sound(WHOLE[:-2], WHOLE)
    assert_refused(WHOLE[:9000])
