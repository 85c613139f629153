import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from hf_ciqa import InputError, QualityImageProcessor
from hf_ciqa.models.crops import CROP_POLICIES, crop_corners, resized_size
from hf_ciqa.training.inputs.examples import Example
from hf_ciqa.training.inputs.pictures import Pictures
from tests.support.models import photo, tiny_processor

sides = st.integers(1, 30_000)


@given(sides, sides, st.sampled_from(["tiles", "pyiqa", "paper", "center"]), st.sampled_from([None, 512]))
def test_crops_lie_inside_a_picture_of_any_size(height, width, policy, largest):
    size = resized_size((height, width), 224, largest)
    corners = crop_corners(policy, size, 224, 15)
    assert 1 <= len(set(corners)) == len(corners) <= 15
    assert all(0 <= top <= size[0] - 224 and 0 <= left <= size[1] - 224 for top, left in corners)


def test_tiles_are_normalised_parts_of_the_picture():
    image = photo(64, 64)
    values = tiny_processor(image_mean=[0.1, 0.2, 0.3], image_std=[1, 2, 4])(images=image)["pixel_values"]
    expected = (np.asarray(image)[32:, :32] / 255 - [0.1, 0.2, 0.3]) / [1, 2, 4]
    assert values.shape == (1, 4, 3, 32, 32)
    np.testing.assert_allclose(values[0, 2].permute(1, 2, 0), expected, atol=1e-6)


@pytest.mark.parametrize("policy", CROP_POLICIES)
def test_scoring_and_training_cut_alike(policy, tmp_path):
    processor, image = tiny_processor(crop_policy=policy), photo(150, 90)
    image.save(file := tmp_path / "photo.png")
    assert torch.equal(processor.views(image).crops, next(Pictures(processor).views([Example(str(file))])).crops)


def test_an_unknown_policy_is_refused():
    with pytest.raises(InputError, match="tiles"):
        QualityImageProcessor(crop_policy="random")


def test_no_limit_on_size_survives_saving(tmp_path):
    QualityImageProcessor(max_shorter_side=None).save_pretrained(tmp_path)
    assert QualityImageProcessor.from_pretrained(tmp_path).max_shorter_side is None
