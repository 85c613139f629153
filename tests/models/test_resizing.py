from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image

from hf_ciqa.models.cores import thread_count, usable_cores
from hf_ciqa.models.image_resizing import resized_in_bands
from tests.support.models import photo

SIDES = st.tuples(*[st.integers(1, 25).map(lambda dozens: 12 * dozens)] * 2)
FILTERS = st.sampled_from([Image.Resampling.BILINEAR, Image.Resampling.BICUBIC])


@given(SIDES, SIDES, FILTERS, st.integers(1, 4))
@example((4000, 3000), (1440, 1920), Image.Resampling.BILINEAR, 2)
@example((3024, 4032), (1920, 1440), Image.Resampling.BICUBIC, 4)
def test_bands_give_pillows_own_pixels(before, after, resampling, bands):
    picture = photo(*before)
    assert resized_in_bands(picture, after, resampling, bands) == picture.resize(after[::-1], resampling)


def test_a_launchers_share_of_the_cores_is_kept(monkeypatch):
    for asked, expected in (("1", 1), ("9999", usable_cores()), ("0", usable_cores()), ("4,2", usable_cores())):
        monkeypatch.setenv("OMP_NUM_THREADS", asked)
        assert thread_count() == expected
