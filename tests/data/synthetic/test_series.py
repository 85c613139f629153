from itertools import pairwise

import numpy as np
import pytest

from hf_ciqa.data.synthetic.distortions import DISTORTIONS, distort
from hf_ciqa.data.synthetic.series import distortion_series
from hf_ciqa.models.configuration_liqe import DISTORTIONS as LIQE_CLASSES
from tests.support.models import photo


@pytest.mark.parametrize("name", DISTORTIONS)
def test_each_step_lies_further_from_the_photo(name):
    clean = photo(256, 192)
    steps = [distort(clean, name, strength, np.random.default_rng(0)) for strength in (0, 0.5, 1)]
    errors = [np.abs(np.asarray(each, dtype=float) - np.asarray(clean)).mean() for each in (clean, *steps)]
    assert all(milder < worse for milder, worse in pairwise(errors))


def test_all_of_liqes_classes_are_covered():
    assert {each.liqe_class for each in DISTORTIONS.values()} == set(LIQE_CLASSES)


def test_both_kinds_of_label_fall_along_a_series(tmp_path):
    photo(128, 96).save(tmp_path / "a.png")
    found = distortion_series(
        [str(tmp_path / "a.png")], ["gaussian_blur", "white_noise"], levels=4, clean=True, side=64
    )
    assert [len(each) for each in found] == [5, 5]
    for series in found:
        assert series[0].computed_score() == pytest.approx(5, abs=1e-3)
        assert series[2].render().tobytes() == series[2].render().tobytes()
        for milder, worse in pairwise(series):
            assert milder.order_score() > worse.order_score()
            assert milder.computed_score() > worse.computed_score()
