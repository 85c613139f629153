"""The pixel work in torch gives what the reference gives."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from hf_ciqa import InputError
from hf_ciqa.models import tensor_pixels
from hf_ciqa.models.image_content import content_warning
from hf_ciqa.models.tiles import detail_corners
from tests.support.models import KINDS, photo, tiny_model, tiny_processor, tiny_processor_for

SIDES = st.integers(48, 200)


def batch_of(*images):
    return torch.from_numpy(np.stack(images)).permute(0, 3, 1, 2)


def noise(height, width, seed=0, levels=256):
    return np.random.default_rng(seed).integers(0, levels, (height, width, 3), np.uint8)


def assert_same_pixels(found, wanted):
    """Pillow's weights are whole numbers, so a sum that is nearly a half may round the other way, in either pass."""
    difference = (found.cpu().int() - wanted.int()).abs()
    assert found.shape == wanted.shape and difference.max() <= 2 and difference.float().mean() < 0.1


@given(SIDES, SIDES, SIDES, SIDES, st.sampled_from([Image.Resampling.BICUBIC, Image.Resampling.BILINEAR]))
def test_resizing_is_pillows(height, width, new_height, new_width, resampling):
    image = Image.fromarray(noise(height, width))
    found = tensor_pixels.resized(batch_of(image), (new_height, new_width), resampling)
    assert_same_pixels(found, batch_of(image.resize((new_width, new_height), resampling)))


@pytest.mark.parametrize("turn", list(Image.Transpose))
def test_turning_is_pillows(turn):
    image = photo()
    assert tensor_pixels.turned(batch_of(image), turn).equal(batch_of(image.transpose(turn)))
    assert tensor_pixels.turned_size((64, 96), turn) == image.transpose(turn).size[::-1]


@given(SIDES, SIDES, st.integers(5, 48), st.integers(1, 6), st.sampled_from([1, 2, 256]))
def test_the_same_tiles_are_chosen_even_among_equals(height, width, side, count, levels):
    pictures = [noise(height, width, seed, levels) for seed in (0, 1)]
    cells = tensor_pixels.grid_cells(batch_of(*pictures), side)
    chosen = tensor_pixels.chosen_cells(cells, count)
    for picture, numbers, tiles in zip(pictures, chosen.tolist(), tensor_pixels.taken(cells, chosen), strict=True):
        corners = detail_corners(picture[:, :, 1], side, count)
        assert numbers == [top // side * (width // side) + left // side for top, left in corners]
        assert tiles.equal(batch_of(*(picture[top : top + side, left : left + side] for top, left in corners)))


@settings(max_examples=300)
@given(SIDES, SIDES, st.integers(0, 255), st.floats(0, 60), st.integers(0, 8), st.integers(0, 14), st.floats(0, 1))
def test_no_blank_or_static_frame_passes_the_screen(height, width, level, grain, speck, step, smear):
    values = np.random.default_rng(0).normal(0, grain, (height, width, 3))
    values = level + values + smear * np.roll(values, 1, 0) + step * (np.arange(width) > width // 2)[:, None]
    values[:speck, :speck] = 255
    picture = values.clip(0, 255).astype(np.uint8)
    warning, pixels = content_warning(Image.fromarray(picture)) or "", batch_of(picture)
    assert tensor_pixels.may_be_blank(pixels) or not warning.startswith("blank")
    assert tensor_pixels.may_be_static(tensor_pixels.central_patch(pixels)) or not warning.startswith("static")


def test_photos_pass_the_screen():
    pixels = batch_of(photo(384, 256, 1), photo(384, 256, 3))
    assert not tensor_pixels.may_be_blank(pixels).any()
    assert not tensor_pixels.may_be_static(tensor_pixels.central_patch(pixels)).any()


PROCESSORS = [tiny_processor(crop_policy=each) for each in ("tiles", "pyiqa", "paper", "center", "whole")]
PROCESSORS += [tiny_processor_for(kind) for kind in ("liqe_dino", "liqe_siglip")]


@pytest.mark.parametrize("processor", PROCESSORS, ids=lambda each: each.crop_policy)
@pytest.mark.parametrize("size", [(96, 64), (70, 190), (50, 50)])
def test_a_batch_on_the_device_gives_the_references_views(accelerator, processor, size):
    images = [photo(*size, seed) for seed in range(3)]
    for found, image in zip(processor.views_of_batch(batch_of(*images).to(accelerator)), images, strict=True):
        wanted = processor.views(image)
        assert_same_pixels(found.crops, wanted.crops)
        if processor.detail_tiles:
            assert_same_pixels(found.tiles, wanted.tiles)
            assert found.tile_boxes.cpu().equal(wanted.tile_boxes) and found.size == wanted.size


def test_mixed_sizes_are_padded_on_the_device_as_on_the_cpu(accelerator):
    processor = tiny_processor_for("liqe_siglip")
    views = [processor.views(photo(*size)) for size in [(96, 64), (64, 96), (96, 64), (200, 50), (96, 64)]]
    found, wanted = processor.collate(views, accelerator), processor.collate(views)
    assert {each.device for each in found.values()} == {accelerator}
    torch.testing.assert_close({name: each.cpu() for name, each in found.items()}, dict(wanted))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("as_loss", [False, True])
def test_tensors_on_the_device_stay_there(accelerator, kind, as_loss):
    model, processor = tiny_model(kind), tiny_processor_for(kind)
    pixels = (batch_of(photo(seed=1), photo(seed=2)) / 255).requires_grad_(as_loss)
    wanted = model(**processor(pixels)).scores
    scores = model.to(accelerator)(**processor(pixels.to(accelerator))).scores
    torch.testing.assert_close(scores.cpu(), wanted, atol=2e-3, rtol=0)
    if as_loss:
        assert torch.autograd.grad(scores.sum(), pixels)[0].cpu().abs().sum() > 0


@pytest.mark.parametrize("as_loss", [False, True])
def test_a_generators_overshoot_is_clipped(as_loss):
    processor = tiny_processor_for("liqe_dino")
    pixels = batch_of(photo()) / 255
    pixels[..., 10:14, :], pixels[..., 30:32, :] = 1.2, -0.3
    found, wanted = (processor(each.requires_grad_(as_loss)) for each in (pixels.clone(), pixels.clamp(0, 1)))
    assert found.pixel_values.equal(wanted.pixel_values) and found.tile_values.equal(wanted.tile_values)


@pytest.mark.parametrize("as_loss", [False, True])
@pytest.mark.parametrize(("scale", "shift"), [(2, -1), (0.8, -0.4), (255, 0), (4.4, -2), (float("nan"), 0)])
def test_pixels_on_another_scale_are_refused(accelerator, as_loss, scale, shift):
    pixels = (batch_of(photo()) / 255 * scale + shift).requires_grad_(as_loss)
    for each in (pixels, pixels.to(accelerator)):
        with pytest.raises(InputError, match="their range cannot be told"):
            tiny_processor()(each)
