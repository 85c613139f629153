from itertools import pairwise

import numpy as np
import pytest

from hf_ciqa.data.synthetic.distortions import DISTORTIONS, distort
from hf_ciqa.data.synthetic.series import ladders
from hf_ciqa.models.configuration_liqe import DISTORTIONS as LIQE_CLASSES
from tests.support.models import photo


@pytest.mark.parametrize("name", DISTORTIONS)
def test_each_step_lies_further_from_the_photo(name):
    clean = photo(256, 192)
    steps = [distort(clean, name, strength, np.random.default_rng(0)) for strength in (0, 0.5, 1)]
    errors = [np.abs(np.asarray(each, dtype=float) - np.asarray(clean)).mean() for each in (clean, *steps)]
    assert all(milder < worse for milder, worse in pairwise(errors))


def test_all_ten_named_classes_are_covered():
    assert {each.liqe_class for each in DISTORTIONS.values()} == set(LIQE_CLASSES) - {"other"}


def test_both_kinds_of_label_fall_along_a_ladder(tmp_path):
    photo(128, 96).save(tmp_path / "a.png")
    found = ladders([str(tmp_path / "a.png")], ["gaussian_blur", "white_noise"], levels=4, clean=True, side=64)
    assert [len(each) for each in found] == [5, 5]
    for ladder in found:
        assert ladder[0].computed_score() == pytest.approx(5, abs=1e-3)
        assert ladder[2].render().tobytes() == ladder[2].render().tobytes()
        for milder, worse in pairwise(ladder):
            assert milder.order_score() > worse.order_score()
            assert milder.computed_score() > worse.computed_score()
