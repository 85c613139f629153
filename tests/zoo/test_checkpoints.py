"""The shipped checkpoints score real photos sensibly."""

import json
from itertools import pairwise

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_sample_images

import hf_ciqa
from hf_ciqa.data.synthetic.distortions import distort
from hf_ciqa.zoo.checkpoints import ZOO_NAMES
from tests.support.downloads import require_downloaded
from tests.support.marks import slow_except
from tests.support.models import photo

PHOTOS = [Image.fromarray(each) for each in load_sample_images().images]


# What the release ed26e6d gives for two made-up pictures.
RELEASED_SCORES = {
    "liqe-dino": [4.281, 4.2129],
    "liqe-dino-open": [3.7973, 3.879],
    "lwf-kg-dino": [4.0151, 3.9127],
    "liqa-dino": [3.7892, 3.7147],
    "liqe-r18": [4.6013, 3.4816],
    "lwf-kg-r18": [4.4059, 4.0123],
    "liqa-r18": [4.3811, 2.8506],
    "sfuda-r18": [3.9627, 3.6415],
    "sfuda-synthetic": [4.1596, 4.3407],
}


def scores(scorer, pictures):
    return [row["score"] for row in scorer(pictures)]


def distortion_series(clean, name):
    return [clean, *(distort(clean, name, strength, np.random.default_rng(0)) for strength in (0.25, 0.6, 1))]


@pytest.fixture(scope="module")
def default():
    return hf_ciqa.pipeline()


@pytest.mark.parametrize("name", slow_except(["gaussian_blur", "white_noise", "jpeg", "upscale"], "jpeg"))
def test_each_step_of_damage_lowers_the_score_from_above_4_to_below_2(default, name):
    found = scores(default, distortion_series(PHOTOS[0], name))
    assert all(milder > worse for milder, worse in pairwise(found))
    assert found[0] > 4
    assert found[-1] < 2


def test_a_large_photo_scores_as_its_small_copy(default):
    mosaic = Image.new("RGB", (640 * 6, 427 * 6))
    for place in range(36):
        mosaic.paste(PHOTOS[place % 5 % 2], (place % 6 * 640, place // 6 * 427))
    large, small = scores(default, [mosaic, mosaic.resize((1024, 683), Image.Resampling.LANCZOS)])
    assert large == pytest.approx(small, abs=0.3)


@pytest.mark.parametrize("name", RELEASED_SCORES)
def test_a_released_checkpoint_keeps_its_scores(name):
    found = scores(hf_ciqa.pipeline(name), [photo(384, 256, 0), photo(200, 520, 1)])
    assert found == pytest.approx(RELEASED_SCORES[name], abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ZOO_NAMES)
def test_every_checkpoint_prefers_the_sharp_photo_by_a_point(name):
    require_downloaded(name)
    sharp, blurred = scores(hf_ciqa.pipeline(name), distortion_series(PHOTOS[0], "gaussian_blur")[::2])
    assert sharp > blurred + 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["liqe-small", "liqe-base"])
def test_a_tuned_checkpoint_scores_as_its_prototype_did(name, sample_data):
    require_downloaded(name)
    if not (file := sample_data.parent / "trials" / "expected.json").exists():
        pytest.skip("the prototype's scores are not beside HF_CIQA_SAMPLE_DATA")
    expected = json.loads(file.read_text())[name]
    rows = hf_ciqa.pipeline(name)([sample_data / "sample/ChallengeDB_release/Images" / each for each in expected])
    found = [{"score": row["score"], "without_tiles": row["score"] + row["detail_cost"]} for row in rows]
    assert found == [pytest.approx(each, abs=0.01) for each in expected.values()]
