"""`learn` on a model over a vision transformer: cross-validation, the choice of read-out, and the final training."""

import errno
import io
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageEnhance, ImageOps
from safetensors import SafetensorError
from typer.testing import CliRunner

import hf_ciqa
from hf_ciqa.cli.main import app
from hf_ciqa.metrics import srcc
from hf_ciqa.training.teaching import checkpoint_update
from hf_ciqa.training.teaching.copies import copy_groups, thumbnail
from hf_ciqa.training.teaching.folds import stratified_folds
from hf_ciqa.training.teaching.modes import GateModes
from tests.support.datasets import write_csv
from tests.support.marks import slow_except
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


def rated(folder, name, pictures, ratings, *columns):
    """A table of that name, beside its pictures."""
    for number, picture in enumerate(pictures):
        picture.save(folder / f"{name}{number}.png")
    rows = zip((f"{name}{number}.png" for number in range(len(pictures))), ratings, *columns, strict=True)
    write_csv(folder / f"{name}.csv", [["image", "mos", "split"][: 2 + len(columns)], *rows])
    return folder / f"{name}.csv"


def recompressed(picture, quality=60):
    picture.save(content := io.BytesIO(), "JPEG", quality=quality)
    return Image.open(content)


def test_a_later_task_keeps_an_earlier_one_or_says_that_it_overrides_it(bases, folder, tmp_path, caplog):
    learn(folder / "dark.csv", tmp_path / "a", model=bases["lwf_kg"])
    first = scores(tmp_path / "a")
    rng = np.random.default_rng(2)
    blues = rng.uniform(0, 100, 30)
    pictures = [Image.fromarray(rng.uniform((190, 0, b), (250, 60, b + 60), (8, 8, 3)).astype("uint8")) for b in blues]
    results = learn(rated(tmp_path, "red", pictures, blues), tmp_path / "b", model=tmp_path / "a")
    assert "dark" not in results["extras"]["teaching"]["overrides"]
    assert srcc(scores(tmp_path / "b"), first) > 0.97

    results = learn(rated(tmp_path, "light", PICTURES[:40], STRENGTHS[:40]), tmp_path / "c", model=tmp_path / "b")
    teaching = results["extras"]["teaching"]
    assert (teaching["way"], teaching["overrides"][-1]) == ("alone", "dark")
    assert "dark: pictures like theirs may now be scored your way" in teaching["meaning"]
    assert "warning: light overrides" in caplog.text
    assert srcc(scores(tmp_path / "c"), STRENGTHS[40:]) > 0.7
    assert scores(tmp_path / "c", task="dark") == pytest.approx(scores(tmp_path / "a", task="dark"), abs=1e-4)


def test_copies_are_found_by_their_content():
    first, second = photo(192, 128, 0), photo(192, 128, 2)
    copies = [recompressed(first, 15), first.resize((96, 64)), ImageOps.mirror(first), first.rotate(90, expand=True)]
    assert copy_groups([thumbnail(each) for each in (first, second, *copies)]) == [0, 1, 0, 0, 0, 0]


@pytest.mark.parametrize("copy", [Image.Image.copy, recompressed])
def test_copies_with_one_random_rating_are_not_reported_as_learned(bases, tmp_path, copy):
    ratings = np.random.default_rng(1).uniform(1, 5, 15)
    table = rated(tmp_path, "twice", [*PICTURES[:15], *map(copy, PICTURES[:15])], [*ratings, *ratings])
    results = learn(table, tmp_path / "out", model=bases["lwf_kg"])
    assert results["final"]["twice"]["srcc"] < 0.35
    assert results["extras"]["teaching"]["overrides"] == []


def test_validation_images_that_copy_training_images_do_not_judge(bases, tmp_path, caplog):
    pictures = [*PICTURES[:30], *map(recompressed, PICTURES[:4])]
    table = rated(tmp_path, "t", pictures, [*STRENGTHS[:30], *STRENGTHS[:4]], ["train"] * 22 + ["validation"] * 12)
    assert learn(table, tmp_path / "out", model=bases["lwf_kg"])["final"]["t"]["n"] == 8
    assert "4 validation images are copies of training images" in caplog.text


def test_pictures_of_one_scene_can_be_learned_from(bases, tmp_path, caplog):
    pictures = [recompressed(PICTURES[0], quality) for quality in range(30, 90, 3)]
    assert (
        learn(rated(tmp_path, "t", pictures, range(20)), tmp_path / "out", model=bases["lwf_kg"])["final"]["t"]["n"]
        == 20
    )
    assert "20 of the 20 images show the same scene" in caplog.text


def test_the_result_counts_only_the_ratings_that_the_head_used(bases, folder, tmp_path, monkeypatch, caplog):
    assert GateModes.most_images == 5000
    monkeypatch.setattr(GateModes, "most_images", 30)
    assert learn(folder / "dark.csv", tmp_path / "out", model=bases["lwf_kg"])["extras"]["trained_on"] == 30
    assert "30 of the 40 ratings" in caplog.text


def test_a_full_disk_is_refused_before_any_work(bases, folder, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(hf_ciqa.InputError, match=r"out: the checkpoint needs \d+ MB, and the disk has 1 MB free"):
        learn(folder / "no such table.csv", tmp_path / "out", model=bases["lwf_kg"])


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "No space left on device"), SafetensorError("I/O error: No space left on device")]
)
def test_a_disk_that_fills_is_one_line_and_leaves_nothing(bases, folder, tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(checkpoint_update, "write_model_report", fail)
    words = ["learn", "--data", folder / "dark.csv", "--model", bases["lwf_kg"], "--output", tmp_path / "out"]
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 2
    assert re.fullmatch(r"error: .*out: could not be written: .*No space left on device", done.stderr.splitlines()[-1])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", slow_except(["lwf_kg", "liqa"], "lwf_kg"))
def test_tuning_the_backbone_moves_its_last_blocks(bases, folder, tmp_path, method):
    results = learn(folder / "dark.csv", tmp_path / "out", model=bases[method], tune_backbone=True)
    assert (results["final"]["dark"]["n"], results["extras"]["trained_on"]) == (8, 40)
    before, after = (hf_ciqa.pipeline(each).model.backbone.state_dict() for each in (bases[method], tmp_path / "out"))
    assert {name.partition(".")[0] for name in before if not before[name].equal(after[name])} == {"blocks"}
