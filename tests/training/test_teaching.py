"""`learn` on a model over a vision transformer: cross-validation, the choice of read-out, and the final training."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import ImageEnhance

import hf_ciqa
from hf_ciqa.metrics import srcc
from hf_ciqa.training.folds import stratified_folds
from tests.support.datasets import write_csv
from tests.support.models import photo
from tests.support.recipes import on_tiny_tokens, run, without_plots

STRENGTHS = np.random.default_rng(0).uniform(0.3, 1.5, 60)
PICTURES = [ImageEnhance.Brightness(photo(48, 48, 2 * seed)).enhance(each) for seed, each in enumerate(STRENGTHS)]


@given(st.lists(st.tuples(st.floats(1, 5), st.sampled_from("abcdefghijkl")), min_size=1), st.integers(2, 10))
def test_folds_hold_each_image_once_and_divide_no_group(rows, count):
    ratings, groups = zip(*rows, strict=True)
    folds = stratified_folds(ratings, groups, count, seed=0)
    assert sorted(index for fold in folds for index in fold) == list(range(len(rows)))
    assert sum(len({groups[index] for index in fold}) for fold in folds) == len(set(groups))
    assert all(folds)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Forty pictures, rated by how dark they are in one table and at random in another."""
    folder = tmp_path_factory.mktemp("mine")
    for number, picture in enumerate(PICTURES[:40]):
        picture.save(folder / f"{number}.png")
    for name, ratings in {"dark": 5 - 2 * STRENGTHS, "chance": np.random.default_rng(1).uniform(1, 5, 40)}.items():
        write_csv(folder / f"{name}.csv", [["image", "mos"], *([f"{n}.png", ratings[n]] for n in range(40))])
    return folder


@pytest.fixture(scope="module")
def bases(root, tmp_path_factory, tiny_checkpoints):
    folder = tmp_path_factory.mktemp("bases")
    changes = on_tiny_tokens(tiny_checkpoints["liqe_dino"]) | {"stream": ["bid"], "phases.network.steps_per_epoch": 30}
    for method in ("lwf_kg", "liqa"):
        run(f"{method}/dino", root, folder / method, changes)
    return {method: folder / method / "model" for method in ("lwf_kg", "liqa")}


def learn(*arguments, **options):
    with without_plots():
        return hf_ciqa.learn(*arguments, **options)


def scores(model, **options):
    return [row["score"] for row in hf_ciqa.pipeline(model)(PICTURES[40:], **options)]


def test_a_new_opinion_comes_back_on_other_pictures(bases, folder, tmp_path):
    results = learn(folder / "dark.csv", tmp_path / "out", model=bases["lwf_kg"])
    figures, teaching = results["final"]["dark"], results["extras"]["teaching"]
    assert (figures["n"], results["extras"]["trained_on"], teaching["folds"]) == (40, 40, 10)
    assert figures["srcc_interval"][0] < figures["srcc"] == teaching["srcc"][teaching["way"]]
    assert srcc(scores(tmp_path / "out"), -STRENGTHS[40:]) > max(0.7, srcc(scores(bases["lwf_kg"]), -STRENGTHS[40:]))

    before, after = (
        hf_ciqa.pipeline(each)(PICTURES[50])["head_scores"] for each in (bases["lwf_kg"], tmp_path / "out")
    )
    assert after["bid"] == pytest.approx(before["bid"], abs=1e-4)


def test_ratings_that_mean_nothing_are_not_reported_as_learned(bases, folder, tmp_path):
    assert learn(folder / "chance.csv", tmp_path / "out", model=bases["lwf_kg"])["final"]["chance"]["srcc"] < 0.35


@pytest.mark.parametrize("method", ["lwf_kg", "liqa"])
def test_tuning_the_backbone_moves_its_last_blocks(bases, folder, tmp_path, method):
    results = learn(folder / "dark.csv", tmp_path / "out", model=bases[method], tune_backbone=True)
    assert (results["final"]["dark"]["n"], results["extras"]["trained_on"]) == (8, 40)
    before, after = (hf_ciqa.pipeline(each).model.backbone.state_dict() for each in (bases[method], tmp_path / "out"))
    assert {name.partition(".")[0] for name in before if not before[name].equal(after[name])} == {"blocks"}
