import numpy as np
import pytest

from hf_ciqa.data.synthetic.drawings import DRAWINGS
from hf_ciqa.data.synthetic.variants import SERIES, Drawing, Step, Variant
from tests.support.models import photo


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    photo(600, 540).save(path := tmp_path_factory.mktemp("photos") / "photo.png")
    return str(path)


@pytest.mark.parametrize("series", ["photo", "screen", "framed", "thumbnail"])
def test_a_series_starts_clean_and_its_damage_moves_no_pixel(file, series):
    damaged = 0
    for seed in range(3):
        first, *copies = SERIES[series](file, ["white_noise"], 4, np.random.default_rng(seed))
        assert not first.damage
        for copy in (each for each in copies if each.damage):
            noisy, clean = (np.asarray(each.render(), dtype=float) for each in (copy, copy.undamaged()))
            assert np.abs(noisy - clean).mean() > 0
            assert np.corrcoef(noisy.ravel(), clean.ravel())[0, 1] > 0.6
            damaged += 1
    assert damaged >= 3


def test_a_ground_keeps_the_photo_and_adds_one_colour(file):
    for seed in range(6):
        values = np.asarray(Variant(file, after=(Step("ground", 2, seed),)).render())
        assert 1200 in values.shape or 1080 in values.shape
        is_ground = (values == values[0, 0]).all(-1) | (values == values[-1, -1]).all(-1)
        assert 0.75 * 600 * 540 < (~is_ground).sum() <= 600 * 540


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_drawing_follows_from_its_seed(name):
    first, again, other = (DRAWINGS[name](np.random.default_rng(seed)) for seed in (3, 3, 4))
    assert first.mode == "RGB"
    assert first == again == Variant(Drawing(name, 3)).render() != other
    assert (np.asarray(first.convert("L")).std() < 8) == (name == "blank")
