import io
import os
import struct

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import ExifTags, Image, ImageCms

from hf_ciqa.models.images import ImageError, decode, load_image, open_image
from tests.support.models import photo
from tests.support.scoring import png_that_claims

PICTURE = photo(72, 48)
PIXELS = np.array(PICTURE)
GREY = np.array(PICTURE.convert("L"))
LOSSLESS = {
    "PNG": {},
    "TIFF": {"compression": "tiff_lzw"},
    "BMP": {},
    "WEBP": {"lossless": True},
    "JPEG2000": {},
    "PPM": {},
}
LOSSY = {"JPEG": {"quality": 98, "subsampling": 0}, "AVIF": {"quality": 98}, "HEIF": {"quality": 98}, "GIF": {}}
FORMATS = LOSSLESS | LOSSY
# How a camera that writes each value of the orientation tag stores an upright picture.
STORED = {
    1: lambda pixels: pixels,
    2: lambda pixels: pixels[:, ::-1],
    3: lambda pixels: pixels[::-1, ::-1],
    4: lambda pixels: pixels[::-1],
    5: lambda pixels: pixels.swapaxes(0, 1),
    6: lambda pixels: np.rot90(pixels, 1),
    7: lambda pixels: pixels[::-1, ::-1].swapaxes(0, 1),
    8: lambda pixels: np.rot90(pixels, -1),
}
pictures = arrays(np.uint8, st.tuples(st.integers(5, 12), st.integers(5, 12), st.just(3)))


def saved(image, form="PNG", **options):
    file = io.BytesIO()
    image.save(file, form, **FORMATS[form] | options)
    return file.getvalue()


def loaded(source):
    image = load_image(source)
    assert image.mode == "RGB"
    return np.asarray(image)


def distance(source, pixels):
    return np.abs(loaded(source).astype(int) - pixels).mean()


def as_rgb(grey):
    return np.stack([grey] * 3, axis=-1)


def exif(orientation):
    tags = Image.Exif()
    tags[ExifTags.Base.Orientation] = orientation
    return tags.tobytes()


def srgb_profile():
    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def profile_with_red_and_blue_swapped():
    return srgb_profile().replace(b"rXYZ", b"????").replace(b"bXYZ", b"rXYZ").replace(b"????", b"bXYZ")


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_is_told_by_its_content(form, tmp_path):
    path = tmp_path / "wrong name.TXT"
    path.write_bytes(saved(PICTURE, form))
    assert distance(path, PIXELS) <= (0 if form in LOSSLESS else 4)


@pytest.mark.parametrize("form", ["PNG", "TIFF", "WEBP", "JPEG", "AVIF", "HEIF"])
def test_every_orientation_is_undone_once(form):
    for orientation, store in STORED.items():
        content = saved(Image.fromarray(store(PIXELS)), form, exif=exif(orientation))
        for source in (content, Image.open(io.BytesIO(content)), load_image(content)):
            assert distance(source, PIXELS) <= (0 if form in LOSSLESS else 4), orientation


@given(pictures, st.sampled_from(list(STORED)), st.sampled_from(["PNG", "TIFF", "WEBP"]), st.booleans())
def test_lossless_saving_changes_no_pixel(pixels, orientation, form, with_alpha):
    image = Image.fromarray(STORED[orientation](pixels)).convert("RGBA" if with_alpha else "RGB")
    np.testing.assert_array_equal(loaded(saved(image, form, exif=exif(orientation))), pixels)


@pytest.mark.parametrize("form", ["PNG", "TIFF", "JPEG2000", "PPM"])
@pytest.mark.parametrize("grey", [GREY, GREY // 200], ids=["ordinary", "nearly black"])
def test_16_bit_grey_is_scaled_and_not_clipped(form, grey):
    np.testing.assert_array_equal(loaded(saved(Image.fromarray(grey.astype(np.uint16) * 257), form)), as_rgb(grey))


def test_other_modes():
    palette = PICTURE.quantize(50)
    colours = np.array(palette.getpalette()).reshape(-1, 3)
    inks = Image.frombytes("CMYK", PICTURE.size, np.dstack([255 - PIXELS, 0 * GREY]).tobytes())
    big_endian = Image.frombytes("I;16B", PICTURE.size, (GREY.astype(np.uint16) << 8).astype(">u2").tobytes())
    for content, expected in [
        (saved(palette), colours[np.asarray(palette)]),
        (saved(Image.fromarray(GREY)), as_rgb(GREY)),
        (saved(Image.fromarray(GREY).convert("LA")), as_rgb(GREY)),
        (saved(Image.fromarray(GREY > 128)), as_rgb((GREY > 128) * 255)),
        (saved(inks, "TIFF"), PIXELS),
        (saved(big_endian, "TIFF", compression=None), as_rgb(GREY)),
        (saved(Image.fromarray(GREY.astype(np.float32) / 255), "TIFF"), as_rgb(GREY)),
    ]:
        np.testing.assert_array_equal(loaded(content), expected)
    assert distance(saved(inks, "JPEG"), PIXELS) < 3
    assert distance(saved(PICTURE.convert("LAB"), "TIFF"), PIXELS) < 2


@pytest.mark.parametrize("form", ["PNG", "TIFF", "WEBP", "JPEG", "AVIF", "HEIF"])
def test_a_colour_profile_is_applied_once(form):
    content = saved(Image.fromarray(PIXELS[:, :, ::-1]), form, icc_profile=profile_with_red_and_blue_swapped())
    assert distance(PIXELS[:, :, ::-1], PIXELS) > 8
    opened = Image.open(io.BytesIO(content))
    for source in (content, load_image(content), opened, opened):
        assert distance(source, PIXELS) <= (0.5 if form in LOSSLESS else 4)


def test_a_linear_grey_profile_is_brought_to_the_srgb_curve():
    header = srgb_profile()[4:128].replace(b"RGB ", b"GRAY")
    profile = struct.pack(">I124sI4sII4sII", 156, header, 1, b"kTRC", 144, 12, b"curv", 0, 0)
    content = saved(Image.new("L", (4, 4), 128), icc_profile=profile)
    assert distance(content, 255 * (1.055 * (128 / 255) ** (1 / 2.4) - 0.055)) < 1


@pytest.mark.parametrize("profile", [srgb_profile(), b"damaged"], ids=["sRGB", "damaged"])
def test_a_profile_that_says_nothing_moves_no_pixel(profile):
    np.testing.assert_array_equal(loaded(saved(PICTURE, icc_profile=profile)), PIXELS)


@given(pictures, st.integers(0, 255))
def test_transparency_is_laid_on_white(pixels, opacity):
    image = Image.fromarray(pixels)
    image.putalpha(opacity)
    before = image.tobytes()
    expected = pixels * (opacity / 255) + (255 - opacity)
    assert np.abs(loaded(image) - expected).max() <= 1
    assert image.tobytes() == before


def test_a_large_picture_is_converted_as_a_small_one_is():
    small = PICTURE.quantize(50)
    small.info = {"transparency": 3, "icc_profile": profile_with_red_and_blue_swapped()}
    large = small.resize((72 * 36, 48 * 36), Image.Resampling.NEAREST)
    assert np.array_equal(loaded(large), loaded(small).repeat(36, 0).repeat(36, 1))


def test_a_transparent_palette_entry_or_colour_is_white():
    for image, key in [(Image.new("P", (2, 2), 0), 0), (Image.new("RGB", (2, 2), (1, 2, 3)), (1, 2, 3))]:
        assert (loaded(saved(image, transparency=key)) == 255).all()


@pytest.mark.parametrize("form", ["GIF", "PNG", "TIFF", "WEBP", "AVIF"])
def test_an_animation_gives_its_first_frame(form):
    content = saved(PICTURE, form, save_all=True, append_images=[Image.new("RGB", PICTURE.size)])
    assert distance(content, PIXELS) <= 4


def test_every_kind_of_source_and_none_is_used_up(tmp_path):
    path = tmp_path / "a.png"
    Image.fromarray(STORED[6](PIXELS)).save(path, exif=exif(6))
    content = path.read_bytes()
    with path.open("rb") as file, Image.open(path) as image:
        undecoded = [{"bytes": content, "path": "gone.png"}, {"bytes": None, "path": str(path)}]
        for source in 2 * [path, str(path), np.str_(path), content, bytearray(content), file, image, *undecoded]:
            np.testing.assert_array_equal(loaded(source), PIXELS)


@given(pictures, st.sampled_from([np.uint8, np.uint16, np.int64, np.float16, np.float32, np.float64]), st.data())
def test_arrays_and_tensors_in_any_depth_and_order(pixels, dtype, data):
    values = (pixels / 255 if np.dtype(dtype).kind == "f" else pixels).astype(dtype)
    values = values * 257 if dtype is np.uint16 else values
    values = values.transpose(2, 0, 1) if data.draw(st.booleans()) else values
    np.testing.assert_array_equal(loaded(torch.tensor(values) if data.draw(st.booleans()) else values), pixels)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (PIXELS / 127.5 - 1, "range cannot be told"),
        (PIXELS.astype(np.float32), "range cannot be told"),
        (PIXELS.astype(np.int32) * 257, "range cannot be told"),
        (torch.full((3, 8, 8), torch.nan), "NaN"),
        (np.zeros((8, 8, 8)), "not one image"),
        (np.zeros((0, 8, 3)), "not one image"),
        (None, "NoneType is not an image"),
        (io.StringIO("text"), "open it with 'rb'"),
    ],
)
def test_what_cannot_be_told_is_an_error(values, cause):
    with pytest.raises(ImageError, match=cause):
        load_image(values)


def test_a_bad_file_is_named_with_its_cause(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("<html>not found</html>")
    (tmp_path / "folder").mkdir()
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {
        "empty": "empty file",
        "text": "not an image",
        "folder": "a folder",
        "pipe": "not a regular file",
        "absent": "cannot be read: no such file",
    }.items():
        with pytest.raises(ImageError) as raised:
            load_image(tmp_path / name)
        assert str(raised.value).startswith(f"{tmp_path / name}: {cause}")


@pytest.mark.parametrize("form", FORMATS)
def test_a_truncated_file_is_never_scored_in_part(form):
    content = saved(PICTURE, form)
    for share in (0.1, 0.5, 0.9):
        with pytest.raises(ImageError, match="damaged"):
            load_image(content[: int(len(content) * share)])


@pytest.mark.filterwarnings("ignore:::PIL")
@settings(max_examples=200)
@given(st.sampled_from([saved(photo(16, 16), form) for form in FORMATS]), st.data())
def test_damage_gives_an_image_or_an_image_error(content, data):
    damaged = bytearray(content)
    for place in data.draw(st.lists(st.integers(0, len(content) - 1), min_size=1, max_size=4)):
        damaged[place] = data.draw(st.integers(0, 255))
    try:
        assert load_image(damaged, max_pixels=10**6).mode == "RGB"
    except ImageError as error:
        assert error.cause and "\n" not in str(error)


@pytest.mark.filterwarnings("ignore:::PIL")
@pytest.mark.parametrize("side", [13_000, 100_000])
def test_a_huge_file_is_refused_from_its_header(side):
    with pytest.raises(ImageError, match=r"too large.*160,000,000 pixels.*--max-pixels"):
        load_image(png_that_claims(side, side))


@pytest.mark.filterwarnings("ignore:::PIL")
def test_the_limit_can_be_raised_past_pillows_own(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", Image.MAX_IMAGE_PIXELS)
    with open_image(png_that_claims(20_000, 20_000), max_pixels=400_000_000) as image:
        assert image.size == (20_000, 20_000)
    with pytest.raises(ImageError, match="too large"):
        load_image(png_that_claims(20_000, 20_000))


def test_only_a_jpeg_is_decoded_at_reduced_size():
    for form, size in [("JPEG", (100, 75)), ("PNG", (400, 300))]:
        with open_image(saved(photo(400, 300), form)) as image:
            assert decode(image, shorter_side=64).size == size


def test_pngsuite(sample_data):
    files = sorted((sample_data / "pngsuite").glob("*.png"))
    pixels = {file.stem: loaded(file) for file in files}
    interlaced = [name for name in pixels if name.startswith("basi")]
    assert len(files) > 150 and interlaced
    for name in interlaced:
        np.testing.assert_array_equal(pixels[name], pixels[name.replace("basi", "basn")])
    assert len(np.unique(pixels["basn0g16"])) > 100
