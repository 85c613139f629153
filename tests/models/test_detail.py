"""The second view: which tiles are taken, and what they do to a score."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import hf_ciqa
from hf_ciqa.models.crops import area_size
from hf_ciqa.models.detail_head import Damage
from hf_ciqa.models.tiles import detail_corners
from tests.support.models import photo, tiny_model, tiny_processor_for

SIDES = st.integers(32, 200)


@given(height=st.integers(322, 9000), width=st.integers(322, 9000))
def test_every_shape_costs_about_the_same(height, width):
    rows, columns = area_size((height, width), 322, 14)
    assert rows % 14 == columns % 14 == 0
    assert rows * columns == pytest.approx(322**2, rel=0.13)
    assert rows / columns == pytest.approx(height / width, rel=0.13)


@given(height=SIDES, width=SIDES)
def test_tiles_are_distinct_and_inside_the_picture(height, width):
    corners = detail_corners(np.array(photo(width, height))[..., 1], 16, 4)
    assert len(set(corners)) == 4
    assert all(0 <= top <= height - 16 and 0 <= left <= width - 16 for top, left in corners)


def test_the_busiest_tile_comes_first_and_a_calm_one_last():
    spreads = np.random.default_rng(0).permutation(100).reshape(10, 10)
    stripes = np.kron(spreads, np.tile([0, 1], (16, 8))).astype(np.uint8)
    corners = detail_corners(stripes, 16, 4)
    assert [spreads[top // 16, left // 16] for top, left in corners] == [99, 93, 73, 40]


def test_a_tile_is_the_pictures_own_pixels_at_its_box():
    picture = photo(60, 50)
    views = tiny_processor_for("liqe_dino").views(picture)
    for tile, box in zip(views.tiles, views.tile_boxes * torch.tensor([60, 50, 60, 50]), strict=True):
        assert np.array_equal(tile.permute(1, 2, 0), picture.crop(box.round().tolist()))


@pytest.mark.parametrize("size", [(60, 50), (200, 130), (20, 25)])
def test_a_tensor_with_gradients_is_seen_as_its_picture_is(size):
    picture, processor = photo(*size), tiny_processor_for("liqe_dino")
    pixels = (torch.from_numpy(np.array(picture)).permute(2, 0, 1) / 255).requires_grad_()
    plain, tracked = processor(picture), processor(pixels)
    assert torch.equal(plain.image_sizes, tracked.image_sizes)
    assert (plain.pixel_values - tracked.pixel_values).abs().mean() < 0.02
    assert torch.equal(plain.tile_boxes[:, 0], tracked.tile_boxes[:, 0])
    tiny_model("liqe_dino")(**tracked).detail_cost.sum().backward()
    assert pixels.grad.abs().sum() > 0


def test_the_tiles_trunk_keeps_its_statistics_while_the_rest_learns():
    model, inputs = tiny_model("liqe_dino"), tiny_processor_for("liqe_dino")([photo(), photo(50, 90, 1)])
    before = model(**inputs).scores
    assert torch.equal(model.train()(**inputs).scores, before)
    assert not model.detail.trunk.bn1.running_mean.any()


def test_tiles_may_be_normalised_and_enlarged_otherwise_than_the_whole_picture():
    values = np.array(photo(20, 20))
    own = tiny_processor_for("liqe_siglip")(values)
    usual = tiny_processor_for("liqe_dino", crop_size=24, image_std=[0.23] * 3)(values)
    assert torch.equal(own.tile_values, usual.tile_values)
    assert own.pixel_values.shape[-2:] == (32, 32) and own.pixel_values.abs().max() <= 1


def test_resizing_in_float_gives_torchs_pixels():
    picture = photo(60, 60)
    pixels = torch.from_numpy(np.array(picture)).permute(2, 0, 1)[None].float()
    expected = torch.nn.functional.interpolate(pixels, (32, 32), mode="bicubic", antialias=True).round().clamp(0, 255)
    differing = [
        (tiny_processor_for("liqe_siglip", resize_in_float=each).views(picture).crops != expected).float().mean()
        for each in (True, False)
    ]
    assert differing[0] < 0.002 and differing[1] > 0.05


def test_damage_takes_its_share_of_the_score_and_names_its_cause():
    model = tiny_model("liqe_dino")
    with torch.no_grad():
        features = torch.nn.functional.normalize(torch.randn(2, 16), dim=-1)
        whole, found = model.predictions(features, None, Damage(torch.tensor([0.0, 0.5]), torch.eye(12)[[1, 1]]))
    first, second = whole.scores.tolist()
    assert found.scores.tolist() == pytest.approx([first, (1 + second) / 2])
    assert found.detail_cost.tolist() == pytest.approx([0, (second - 1) / 2], abs=1e-6)
    assert torch.equal(found.distortion_probabilities[0], whole.distortion_probabilities[0])
    assert found.distortion_probabilities[1].tolist() == torch.eye(12)[1].tolist()


def test_without_tiles_the_score_is_higher_by_their_cost():
    model, inputs = tiny_model("liqe_dino"), tiny_processor_for("liqe_dino")([photo(), photo(50, 90, 1)])
    with torch.no_grad():
        both, whole = model(**inputs), model(inputs.pixel_values, inputs.crop_shapes)
    assert (both.detail_cost > 0.01).all()
    torch.testing.assert_close(whole.scores - both.detail_cost, both.scores)


def test_a_row_gives_the_worst_tile_in_the_upright_pictures_pixels(tiny_checkpoints, tmp_path):
    values = np.full((256, 512, 3), 128, np.uint8)
    values[:, 384:] = np.array(photo(128, 256))
    exif = Image.Exif()
    exif[0x0112] = 6  # turned a quarter to the right, so that the photo lies at the bottom
    Image.fromarray(values).save(tmp_path / "turned.png", exif=exif)
    scorer = hf_ciqa.pipeline(tiny_checkpoints["liqe_dino"])
    # Only the busiest tile is left to be the worst.
    scorer.image_processor.detail_tiles = 1
    left, top, right, bottom = scorer(tmp_path / "turned.png")["worst_tile"]
    assert (right - left, bottom - top) == (64, 64)
    assert 0 <= left < right <= 256
    assert 384 <= top < bottom <= 512
