"""The map of local quality."""

import io

import numpy as np
import pytest
import torch
from PIL import ExifTags, Image
from scipy import ndimage
from sklearn.datasets import load_sample_image

import hf_ciqa
from hf_ciqa.data.synthetic.distortions import distort
from hf_ciqa.models.backbones import backbone_of
from hf_ciqa.models.map_tiles import MapProcessor
from hf_ciqa.models.quality_map import local_quality
from tests.support.models import TINY_DINO, photo, tiny_model, tiny_processor, tiny_processor_for

PICTURES = [photo(96, 64, 0), photo(40, 130, 1), photo(1, 1, 2), photo(96, 64, 3), photo(3000, 20, 4)]


@pytest.fixture(scope="module")
def default_model():
    return hf_ciqa.pipeline(device="cpu")


def lowest_cell(row):
    """Its middle, in shares of the width and the height."""
    cells = np.array(row["quality_map"])
    down, across = np.unravel_index(cells.argmin(), cells.shape)
    return (across + 0.5) / cells.shape[1], (down + 0.5) / cells.shape[0]


def damaged(picture, distortion, strength, shares):
    box = [round(share * side) for share, side in zip(shares, picture.size * 2, strict=True)]
    result = picture.copy()
    result.paste(distort(picture.crop(box), distortion, strength, np.random.default_rng(0)), box)
    return result


def test_cells_are_the_smoothed_product_with_the_score_as_their_mean():
    patches, damage = np.random.default_rng(0).random((2, 6, 7), dtype=np.float32)

    def smoothed(values):
        blurred, weights = (ndimage.gaussian_filter(each, 2, mode="constant") for each in (values, values * 0 + 1))
        return blurred / weights

    product = smoothed(4 * patches) * smoothed(1 - damage)
    cells = local_quality(torch.tensor(2.5), torch.tensor(1 + 4 * patches), torch.tensor(damage))
    np.testing.assert_allclose(cells, 1 + 1.5 * product / product.mean(), atol=1e-5)


def test_a_patchs_embedding_is_the_projection_of_statistics_with_moved_means():
    sizes = TINY_DINO["vision_cfg"]["timm_model_kwargs"] | {"depth": 4}
    tower = tiny_model("liqe_dino", vision_cfg=TINY_DINO["vision_cfg"] | {"timm_model_kwargs": sizes}).visual
    tower.standardise.spread.uniform_(0.5, 2)
    pixels = torch.randn(1, 3, 16, 24)
    statistics = tower.statistics(pixels).view(4, 3, -1).clone()
    for index, tokens in list(enumerate(backbone_of(tower.trunk).block_outputs(pixels)))[1:]:
        statistics[index, 1] += 2 * (tokens[0, 1 + 5] - statistics[index, 1])
    torch.testing.assert_close(tower.with_patches(pixels)[1][0, 1, 2], tower.project(statistics.view(1, -1))[0])


@pytest.mark.parametrize("kind", ["liqe_dino", "liqe_siglip"])
def test_a_map_changes_nothing_else_and_is_the_same_in_a_mixed_batch(kind, tiny_checkpoints):
    scorer = hf_ciqa.pipeline(tiny_checkpoints[kind])
    rows = scorer([*PICTURES, b""], quality_map=True)
    maps = [np.array(row.pop("quality_map")) for row in rows[:-1]]
    assert rows == scorer([*PICTURES, b""])
    assert [each.shape for each in maps] == [(3, 5), (7, 2), (4, 4), (3, 5), (2, 8)]
    for picture, row, cells in zip(PICTURES, rows, maps, strict=False):
        np.testing.assert_allclose(scorer(picture, quality_map=True)["quality_map"], cells, atol=1e-4)
        assert cells.mean() == pytest.approx(row["score"], abs=1e-4)


def test_the_model_gives_maps_from_the_processors_usual_inputs():
    model, inputs = tiny_model("liqe_dino"), tiny_processor_for("liqe_dino")(PICTURES[:2])
    output, plain = model(**inputs, quality_map=True), model(**inputs)
    assert list(output) == [*plain, "quality_map"]
    assert torch.equal(output[0], plain.scores)
    assert [each.shape for each in output.quality_map] == [(3, 5), (7, 2)]


def test_map_tiles_are_cut_in_full_detail_and_normalised_as_the_detail_tiles():
    processor, picture = tiny_processor_for("liqe_siglip", max_shorter_side=256), photo(512, 256)
    cutter = MapProcessor(processor)
    tiles = cutter.collate([cutter.views(picture)])["map_tile_values"]
    pixels = torch.tensor(np.array(picture.crop((344, 72, 360, 88)))) / 255
    assert tiles.shape == (1, 8, 8, 3, 16, 16)
    torch.testing.assert_close(tiles[0, 2, 5].permute(1, 2, 0), (pixels - torch.tensor(processor.tile_mean)) / 0.23)


def test_a_turned_file_has_the_map_of_its_upright_picture(tiny_checkpoints):
    scorer, file, exif = hf_ciqa.pipeline(tiny_checkpoints["liqe_dino"], quality_map=True), io.BytesIO(), Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    PICTURES[0].transpose(Image.Transpose.ROTATE_90).save(file, "PNG", exif=exif)
    assert scorer(file.getvalue())["quality_map"] == scorer(PICTURES[0])["quality_map"]


@pytest.mark.parametrize("kind", ["liqe", "lwf_kg_dino", "liqa", "sfuda"])
def test_a_model_without_a_map_says_so_before_any_image_is_read(kind, tiny_checkpoints):
    with pytest.raises(hf_ciqa.InputError, match="gives no map; liqe-small"):
        hf_ciqa.pipeline(tiny_checkpoints[kind])(iter(()), quality_map=True)


def test_crops_of_a_picture_give_no_map():
    with pytest.raises(hf_ciqa.InputError, match="gives no map"):
        tiny_model("liqe_dino")(**tiny_processor()(PICTURES[0]), quality_map=True)


@pytest.mark.parametrize(
    ("distortion", "strength", "box"),
    [
        ("gaussian_blur", 0.6, (0.05, 0.3, 0.45, 0.7)),
        ("white_noise", 0.55, (0.55, 0.05, 0.95, 0.45)),
        ("jpeg", 0.6, (0.5, 0.55, 0.9, 0.95)),
    ],
)
def test_the_default_model_finds_the_damaged_part(default_model, distortion, strength, box):
    picture = Image.fromarray(load_sample_image("china.jpg"))
    x, y = lowest_cell(default_model(damaged(picture, distortion, strength, box), quality_map=True))
    assert box[0] < x < box[2] and box[1] < y < box[3]


def test_the_tiles_find_noise_that_shrinking_a_large_picture_hides(default_model):
    box, picture = (0.55, 0.55, 0.95, 0.95), Image.fromarray(np.tile(load_sample_image("china.jpg"), (3, 3, 1)))
    x, y = lowest_cell(default_model(damaged(picture, "white_noise", 0.55, box), quality_map=True))
    assert box[0] < x < box[2] and box[1] < y < box[3]
