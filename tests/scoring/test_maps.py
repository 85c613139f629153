"""Quality maps as pictures and as files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageColor

from hf_ciqa import InputError
from hf_ciqa.scoring.maps import COLOURS, coloured_map, drawn_map, map_name, write_map

PICTURE = Image.new("RGB", (60, 40), (100, 100, 100))


@pytest.mark.parametrize("score", [1, 2, 3, 4, 5])
def test_a_score_has_one_colour_whatever_else_the_map_holds(score):
    for other in (1, 5):
        pixel = coloured_map([[score] * 3 + [other]], (40, 10)).getpixel((0, 0))
        np.testing.assert_allclose(pixel, ImageColor.getrgb(COLOURS[score - 1]), atol=2)


def test_the_map_lies_over_the_picture_in_its_shape():
    drawn = drawn_map(PICTURE.resize((3000, 2000)), [[5, 5, 1], [5, 5, 5]])
    assert drawn.size == (1024, 683)
    for corner, colour in (((1023, 0), COLOURS[0]), ((0, 0), COLOURS[4]), ((1023, 682), COLOURS[4])):
        np.testing.assert_allclose(drawn.getpixel(corner), 45 + 0.55 * np.array(ImageColor.getrgb(colour)), atol=1)
    assert drawn_map(Image.new("RGB", (30_000, 1)), [[3, 3]]).size == (1024, 1)


def test_sources_with_the_same_last_part_get_files_of_their_own(tmp_path):
    sources = ["a/x.jpg", "b/x.jpg", "a/X.jpg", "../x.jpg", "a.tar::x.jpg", "a.tar::../../x.jpg", "a.tar::/x.jpg"]
    sources += ["https://example.com/x.jpg?1", "https://example.com/x.jpg?2", "é" * 300, "\udcff.jpg", "a.zip::.."]
    written = {write_map(tmp_path / "maps", source, PICTURE, [[3]]) for source in sources}
    assert written == {each for each in tmp_path.rglob("*") if each.is_file()} == set((tmp_path / "maps").iterdir())
    assert len({path.name.lower() for path in written}) == len(sources)


@given(st.text())
def test_any_source_gives_a_plain_visible_name(source):
    name = map_name(source)
    assert not set(name) & set('/\\:\0\n*?"<>|') and not name.startswith(".") and len(name.encode()) < 200


def test_only_an_earlier_map_is_replaced(tmp_path):
    path = write_map(tmp_path, "x.jpg", PICTURE, [[1]])
    first = path.read_bytes()
    assert write_map(tmp_path, "x.jpg", PICTURE, [[5]]).read_bytes() != first
    PICTURE.save(path)
    photo = path.read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        write_map(tmp_path, "x.jpg", PICTURE, [[5]])
    assert path.read_bytes() == photo
