"""Rare formats, RAW, JPEG XL, missing end markers and URLs."""

import io
import struct
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from urllib.parse import quote

import numpy as np
import pytest
from PIL import ExifTags, Image

from hf_ciqa.models.image_depth import WARNING
from hf_ciqa.models.image_formats import holds_image
from hf_ciqa.models.images import ImageError, load_image, open_image
from hf_ciqa.models.urls import ascii_url
from tests.support.image_files import deep_tiff, dng, encoded, fits, icc_profile
from tests.support.models import photo
from tests.support.scoring import png_that_claims

PICTURE = photo(96, 64)
RARE = {
    "ICO": ("RGB", {"sizes": [(96, 64), (16, 16)]}),
    "DIB": ("RGB", {}),
    "TGA": ("RGB", {"compression": "tga_rle"}),
    "PCX": ("RGB", {}),
    "SGI": ("RGB", {}),
    "DDS": ("RGB", {}),
    "IM": ("RGB", {}),
    "QOI": ("RGB", {}),
    "BLP": ("P", {}),
    "MSP": ("1", {}),
    "XBM": ("1", {}),
}
JPEGS = {
    "baseline": {},
    "progressive": {"progressive": True},
    "restarts": {"restart_marker_rows": 1},
    "full colour": {"subsampling": 0, "optimize": True},
}
JUNK = np.random.default_rng(0).bytes(4000)


def assert_same(source, expected):
    np.testing.assert_array_equal(load_image(source), expected)


@pytest.mark.parametrize("form", RARE)
def test_a_rare_format_is_found_and_read_by_its_content(form):
    mode, options = RARE[form]
    content = encoded(PICTURE.convert(mode), form, **options)
    assert holds_image(io.BytesIO(content))
    assert_same(content, PICTURE.convert(mode).convert("RGB"))
    with pytest.raises(ImageError):
        load_image(content[: len(content) // 2])


def test_an_icon_gives_its_largest_picture():
    square = photo(64, 64)
    assert_same(encoded(square, "ICO", bitmap_format="bmp"), square)
    assert load_image(encoded(square, "ICNS")).size == (1024, 1024)


@pytest.mark.filterwarnings("ignore:::PIL")
def test_an_icon_is_refused_by_the_size_of_the_picture_in_it():
    inner = png_that_claims(13_000, 13_000)
    with pytest.raises(ImageError, match="too large: 13000×13000"):
        load_image(struct.pack("<3H4B2H2I", 0, 1, 1, 16, 16, 0, 0, 1, 32, len(inner), 22) + inner)


def test_measurements_are_shown_from_the_least_to_the_greatest():
    grey = np.arange(256).reshape(16, 16)
    for content in (fits(grey * 37 - 5000), encoded(Image.fromarray(grey.astype(np.float32) * 9 - 4), "SPIDER")):
        assert_same(content, np.dstack([grey] * 3))


def test_postscript_and_other_files_are_no_images():
    for content in (encoded(PICTURE, "EPS"), encoded(PICTURE, "PDF"), b"Name: notes\n", b'{"a": 1}', JUNK, bytes(999)):
        assert not holds_image(io.BytesIO(content))
        with pytest.raises(ImageError, match="not an image"):
            load_image(content)


@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"exif": Image.Exif().tobytes()}])
def test_the_size_of_a_webp_file_is_read_from_its_header(options):
    with open_image(encoded(photo(301, 77), "WEBP", **options)) as opened:
        assert opened.size == (301, 77)


@pytest.mark.parametrize("mode", ["RGB", "L", "CMYK"])
@pytest.mark.parametrize("kind", JPEGS)
def test_a_jpeg_that_lacks_only_its_end_marker_is_whole(kind, mode):
    whole = encoded(PICTURE.convert(mode), "JPEG", **JPEGS[kind])
    for tail in (b"", b"\xff", bytes(100), JUNK, whole[:300]):
        assert_same(whole[:-2] + tail, load_image(whole))


@pytest.mark.parametrize("kind", JPEGS)
def test_a_jpeg_that_lacks_any_pixels_is_an_error(kind):
    whole = encoded(PICTURE, "JPEG", **JPEGS[kind])
    before_markers = [place for place in range(200, len(whole) - 2) if whole[place] == 0xFF and whole[place + 1]]
    for length in (*range(200, len(whole) - 9, 23), *range(len(whole) - 9, len(whole) - 3), *before_markers):
        with pytest.raises(ImageError, match="damaged"):
            load_image(whole[:length])
    with pytest.raises(ImageError, match="damaged"):
        load_image(whole[:-200] + b"\xff\x39" + JUNK)


@pytest.mark.parametrize(("form", "length"), [("PNG", 12), ("GIF", 1), ("QOI", 8), ("JPEG2000", 2)])
def test_other_formats_are_whole_without_their_end_markers(form, length):
    whole = encoded(PICTURE, form)
    assert_same(whole[:-length], load_image(whole))


@pytest.mark.parametrize("bare", [False, True])
def test_a_jpeg_2000_file_that_lacks_a_tile_or_a_byte_of_one_is_an_error(bare):
    whole = encoded(PICTURE, "JPEG2000", tile_size=(32, 32), no_jp2=bare)
    assert_same(whole[:-1], PICTURE)
    for length in (whole.rindex(b"\xff\x90"), len(whole) - 3, len(whole) // 2):
        with pytest.raises(ImageError, match="damaged"):
            load_image(whole[:length])


@pytest.mark.parametrize("name", ["a.dng", "é.NEF", "no extension"])
def test_a_raw_file_is_developed_upright(name, tmp_path):
    picture = photo(24, 16).resize((192, 128), Image.Resampling.BICUBIC)
    (path := tmp_path / name).write_bytes(dng(picture.transpose(Image.Transpose.ROTATE_90), orientation=6))
    for source in (path, path.read_bytes()):
        developed = np.asarray(load_image(source))
        assert developed.shape == (128, 192, 3)
        assert np.corrcoef(developed.ravel(), np.ravel(picture))[0, 1] > 0.98
    with pytest.raises(ImageError, match="too large"):
        load_image(path, max_pixels=128 * 192 - 1)


def test_a_raw_file_that_cannot_be_developed_says_so(tmp_path):
    whole, preview = dng(PICTURE), deep_tiff(np.zeros((32, 32, 3)), {254: 1, 330: 8, 50706: bytes([1, 4, 0, 0])})
    for content in (whole[: len(whole) // 2], preview, JUNK):
        (path := tmp_path / "a.dng").write_bytes(content)
        with pytest.raises(ImageError, match="RAW file that cannot be developed"):
            load_image(path)


@pytest.mark.parametrize("stops", [0, 1, 3, 5])
def test_a_dark_raw_file_says_how_much_it_was_brightened(stops):
    picture = PICTURE.copy()
    picture.paste("white", (0, 0, 24, 24))
    warning = load_image(dng(picture, stops=-stops)).info.get(WARNING)
    assert warning is None if stops < 2 else warning.startswith("brightened") and f" {stops}.0 stops" in warning


@pytest.mark.parametrize("has_preview", [False, True])
def test_a_compression_that_libraw_lacks_is_named(has_preview):
    content = dng(PICTURE, other_tags={259: 52546, 50706: bytes([1, 7, 0, 0])})
    if has_preview:
        first = struct.pack("<H" + "HHII" * 3 + "I", 3, 254, 4, 1, 1, 330, 4, 1, 8, 50706, 1, 4, 0x0701, 0)
        content = content[:4] + struct.pack("<I", len(content)) + content[8:] + first
    with pytest.raises(ImageError, match="JPEG XL compression"):
        load_image(content)


def test_a_raw_file_without_a_header_is_known_by_its_size(tmp_path):
    # A Kodak C330's.
    samples = np.random.default_rng(0).bytes(2_247_168)
    (path := tmp_path / "a.RAW").write_bytes(samples)
    (sound := tmp_path / "sound.raw").write_bytes(samples[:-2])
    for source in (path, samples, {"bytes": samples, "path": "a.raw"}):
        assert load_image(source).size == (1216, 912)
    with path.open("rb") as picture, sound.open("rb") as other:
        assert holds_image(picture) and not holds_image(other)
    with pytest.raises(ImageError, match="not an image"):
        load_image(sound)


def test_a_tiff_that_only_inherited_a_raw_files_tags_is_read_as_it_is():
    assert_same(deep_tiff(np.asarray(PICTURE, np.uint16) * 257, {50706: bytes([1, 4, 0, 0])}), PICTURE)


@pytest.mark.parametrize("container", [False, True])
@pytest.mark.parametrize("size", [(96, 64), (64, 64), (601, 77), (33, 700)])
def test_jpeg_xl(size, container):
    import pillow_jxl  # noqa: F401 (it registers the writer)

    picture = photo(*size)
    content = encoded(picture, "JXL", lossless=True, use_container=container, effort=1)
    assert_same(content, picture)
    with pytest.raises(ImageError, match=f"too large: {size[0]}×{size[1]}"):
        load_image(content, max_pixels=100)
    with pytest.raises(ImageError, match="damaged"):
        load_image(content[: len(content) // 2])


def test_a_jpeg_recompressed_as_jpeg_xl_is_turned_as_the_jpeg_is(tmp_path):
    import pillow_jxl  # noqa: F401

    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    PICTURE.save(tmp_path / "a.jpg", exif=exif)
    with Image.open(tmp_path / "a.jpg") as jpeg:
        assert_same(encoded(jpeg, "JXL", lossless_jpeg=True), load_image(tmp_path / "a.jpg"))


def test_a_cmyk_jpeg_xl_file_is_warned_of(monkeypatch):
    import pillow_jxl

    # The plugin cannot write one. Of one that libjxl wrote it gives three inks as RGB, with the profile of four.
    def as_cmyk(image, read=pillow_jxl.JpegXLImagePlugin.JXLImageFile._open):
        read(image)
        image.info["icc_profile"] = icc_profile(b"CMYK", {})

    monkeypatch.setattr(pillow_jxl.JpegXLImagePlugin.JXLImageFile, "_open", as_cmyk)
    assert "black ink" in load_image(encoded(PICTURE, "JXL", effort=1)).info[WARNING]


def test_an_animated_jpeg_xl_file_says_which_frame_was_scored():
    # Nor can it write this: 16×16 frames at levels 0, 100 and 200.
    frames = "ff0a43044d002026080401001c004b188b15820300080401003c004b188b15801df4ff00101036702201"
    image = load_image(bytes.fromhex(frames + "080405003c004b188b15805df4ff00105228704202"))
    assert image.getpixel((0, 0)) == (200, 200, 200) and image.info[WARNING].startswith("animation: only the last")


def test_without_the_extra_the_error_names_it(monkeypatch):
    for module in ("rawpy", "pillow_jxl"):
        monkeypatch.setitem(sys.modules, module, None)
    for content, kind in ((dng(PICTURE), "RAW"), (b"\xff\x0a" + JUNK, "JPEG XL")):
        with pytest.raises(ImageError, match=rf"{kind} file.*hf-ciqa\[formats\]"):
            load_image(content)


def test_a_url_in_any_script_is_fetched_whether_it_is_encoded_or_not(tmp_path):
    names = ["café.png", "two words.png", "写真 🙂.png", "100%.png", "a+b&c.png"]
    for name in names:
        PICTURE.save(tmp_path / name)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for spelt in (*names, *map(quote, names), "%E5%86%99真 🙂.png", "café.png?q=é è#top"):
            fetched = load_image(f"http://127.0.0.1:{server.server_port}/{spelt}", fetch_urls=True)
            np.testing.assert_array_equal(fetched, PICTURE)
        server.shutdown()


def test_a_host_in_another_script_is_spelt_in_punycode():
    assert ascii_url("https://bücher.example:8/é?a=%2F") == "https://xn--bcher-kva.example:8/%C3%A9?a=%2F"


def test_decoding_needs_no_torch():
    program = (
        "import sys; sys.modules.update(torch=None, transformers=None)\n"
        "from hf_ciqa.models import image_batches, images\n"
        "print(images.load_image(sys.stdin.buffer).size)"
    )
    done = subprocess.run([sys.executable, "-c", program], input=encoded(PICTURE, "TGA"), capture_output=True)
    assert done.stdout.strip() == b"(96, 64)", done.stderr
