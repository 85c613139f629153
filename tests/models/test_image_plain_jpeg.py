"""Whatever is read without Pillow has the pixels that the reference gives, and no warning."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image, ImageCms

from hf_ciqa.models.image_depth import WARNING
from hf_ciqa.models.image_plain_jpeg import plain_jpeg
from hf_ciqa.models.images import load_image
from tests.support.image_files import encoded
from tests.support.models import photo

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Pillow's, about damaged metadata
EXIF = Image.Exif()
EXIF[ExifTags.Base.Orientation] = 6
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<rdf:Description tiff:Orientation="8"/>'
OPTIONS = [{}, {"exif": EXIF}, {"xmp": XMP}, {"exif": EXIF, "xmp": XMP}, {"progressive": True}, {"keep_rgb": True}]
FILES = [encoded(photo(40, 24), "JPEG", **each) for each in [*OPTIONS, {"icc_profile": SRGB}]]
FILES += [encoded(photo(40, 24).convert("L"), "JPEG"), encoded(photo(), "MPO", save_all=True, append_images=[photo()])]


def read_plainly(source):
    if (jpeg := plain_jpeg(source)) is None or np.prod(jpeg.size) > 10**6:
        return None
    pixels = np.empty((*jpeg.size, 3), np.uint8)
    is_decoded = jpeg.decode_into(pixels)
    assert is_decoded == jpeg.is_intact() or not jpeg.suits_nvjpeg
    if not is_decoded:
        return None
    image = Image.fromarray(pixels)
    return image if jpeg.turn is None else image.transpose(jpeg.turn)


@pytest.mark.parametrize("content", FILES, ids=range(len(FILES)))
def test_ordinary_files_are_read_from_paths_bytes_and_records(content, tmp_path):
    (file := tmp_path / "photo.JPG").write_bytes(content)
    for source in (content, file, str(file), {"bytes": content, "path": "other.png"}, {"path": str(file)}):
        assert np.array_equal(read_plainly(source), load_image(content))


@settings(max_examples=1500)
@given(st.sampled_from(FILES), st.lists(st.tuples(st.integers(2, 1400), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_file_is_read_as_the_reference_reads_it_or_left_to_it(content, changes):
    damaged = bytearray(content)
    for place, value in changes:
        damaged[place % len(damaged)] = value
    if (found := read_plainly(bytes(damaged))) is not None:
        wanted = load_image(bytes(damaged))
        assert np.array_equal(found, wanted) and WARNING not in wanted.info
