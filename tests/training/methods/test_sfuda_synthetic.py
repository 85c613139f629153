"""SFUDA's main case at miniature size: a source of synthetic distortions, its adaptation, and `adapt` on it."""

import json
import logging
import shutil
from dataclasses import asdict
from unittest import mock

import numpy as np
import pytest
import torch
from accelerate import Accelerator
from safetensors.torch import load_file
from typer.testing import CliRunner

import hf_ciqa
from hf_ciqa.cli.main import app
from hf_ciqa.data.synthetic.variants import Step, Variant
from hf_ciqa.training.config.parsing import read_settings
from hf_ciqa.training.config.schema import Settings
from hf_ciqa.training.engine import loop
from hf_ciqa.training.engine.runtime import Run
from hf_ciqa.training.inputs.examples import Example, Images
from hf_ciqa.training.inputs.order_check import damaged_series, ordered_share
from hf_ciqa.training.methods import sfuda_labels
from hf_ciqa.training.strategies.adapt import Adapt
from hf_ciqa.training.teaching.adapt import choose_procedure, harm_done
from hf_ciqa.training.teaching.checkpoint_update import CheckpointUpdate
from hf_ciqa.zoo.checkpoints import ZOO
from hf_ciqa.zoo.pack import pack
from hf_ciqa.zoo.packed import backbone_file
from tests.support.datasets import write_image
from tests.support.models import photo, tiny_processor
from tests.support.recipes import RECIPES, recorded_steps, run

LATE_CONVOLUTIONS = ("backbone.layer3", "backbone.layer4")


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    """Textured all over, as a tiny crop of a sky is a blank frame."""
    folder = tmp_path_factory.mktemp("photos")
    for seed in range(24):
        write_image(folder / f"{seed}.png", 1, seed)
    return folder


@pytest.fixture(scope="module")
def small(root, photos, tmp_path_factory):
    """What shrinks the three recipes, beyond what shrinks any."""
    (root / "clean").symlink_to(photos)
    computed = {"photos": {"train": ["clean/1*.png"], "validation": ["clean/2*.png"]}}
    return {
        "datasets.distorted.computed": computed | {"counts": {"train": 30, "validation": 3}},
        "datasets.distorted.computed.distortions": ["gaussian_blur", "white_noise", "jpeg"],
        "datasets.empty.computed.counts.train": 32,
        "method.empty_frames": 4,
        "feature_cache": str(tmp_path_factory.mktemp("features")),
        # The tiny network has one block in a stage.
        "model.backbone_args.layers": [1, 1, 2, 2],
    }


@pytest.fixture(scope="module")
def tiny_source(root, small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    run("sfuda/synthetic-source", root, folder, small | {"phases.network.select": "last"})
    return folder / "model"


@pytest.fixture(scope="module")
def source(root, small, tmp_path_factory):
    """The real network, from the backbone that the zoo holds, on small crops: a random one learns far too slowly."""
    folder = tmp_path_factory.mktemp("source")
    changes = {"weights.backbone": "resnet18.a1_in1k", "model.backbone_args": None, "model.head_size": 256}
    changes |= {"phases.network": {"epochs": 1, "steps_per_epoch": 130, "batch_size": 24}, "datasets.empty.share": 8}
    # In so few steps the recipe's rate and its rare static would teach nothing.
    changes |= {"phases.network.learning_rate": 1e-3, "datasets.empty.computed.drawings": [*["blank"] * 3, "static"]}
    changes = {name: each for name, each in small.items() if not name.startswith("model.")} | changes
    backbone = load_file(backbone_file(ZOO, "resnet18"))
    with mock.patch("hf_ciqa.training.methods.base.pretrained_state", return_value=backbone):
        results = run("sfuda/synthetic-source", root, folder, changes)
    return folder / "model", results


def test_computed_labels_fall_with_the_damage_and_are_computed_once(photos, tmp_path, monkeypatch):
    damages = [(), *((Step("white_noise", strength, 0),) for strength in (0.3, 0.6, 1))]
    variants = [Example(Variant(str(photos / "0.png"), damage=each), rating=4.7, group="a") for each in damages]

    def labelled():
        run = Run(Settings(feature_cache=str(tmp_path)), Accelerator(), tiny_processor())
        return sfuda_labels.with_computed_ratings(run, Images("set", variants))

    first = labelled()
    assert first.ratings[0] == pytest.approx(4.7)
    assert first.ratings[0] > first.ratings[1] > first.ratings[2] > first.ratings[3] >= 1
    assert not any(each.group for each in first.examples)
    monkeypatch.setattr(sfuda_labels, "HaarPSI", None)
    assert labelled().ratings.tolist() == first.ratings.tolist()


@pytest.mark.slow
def test_the_source_scores_unseen_empty_frames_far_below_a_clean_picture(source, photos):
    highest = max(source[1]["extras"]["empty_frames"]["source"].values())
    assert highest < min(3, hf_ciqa.pipeline(source[0])(str(photos / "5.png"))["score"] - 1)


@pytest.mark.slow
def test_with_two_domains_it_shares_the_late_convolutions_and_adds_less_than_5_mb(source, tmp_path):
    scorer = hf_ciqa.pipeline(source[0])
    for name in ("clive", "biq2021"):
        scorer.model.add_domain(name)
    scorer.model.save_pretrained(tmp_path / "whole", half=True)
    shutil.copy(source[0] / "preprocessor_config.json", tmp_path / "whole")
    shutil.copytree(ZOO / "backbones", tmp_path / "zoo/backbones", ignore=shutil.ignore_patterns("dino*"))
    pack("new", tmp_path / "whole", tmp_path / "zoo", {})
    assert sum(each.stat().st_size for each in (tmp_path / "zoo/new").iterdir()) < 5e6
    parameters, own = dict(scorer.model.named_parameters()), load_file(tmp_path / "zoo/new/own.safetensors")
    late = {name for name, each in parameters.items() if name.startswith(LATE_CONVOLUTIONS) and each.ndim == 4}
    assert parameters.keys() - own.keys() == late


def test_a_source_that_was_cut_off_ends_with_the_same_weights(root, small, tmp_path):
    changes = small | {"save_seconds": 0, "phases.network.select": "last", "method.empty_frames": 0}
    changes["datasets.empty.computed.counts.train"] = 4
    run("sfuda/synthetic-source", root, tmp_path / "whole", changes)
    cut_off = mock.patch.object(loop, "take_step", wraps=loop.take_step, side_effect=[mock.DEFAULT, KeyboardInterrupt])
    with cut_off, pytest.raises(KeyboardInterrupt):
        run("sfuda/synthetic-source", root, tmp_path / "cut", changes)
    with recorded_steps() as steps:
        run("sfuda/synthetic-source", root, tmp_path / "cut", changes)
    assert len(steps) == 1
    whole, cut = ((tmp_path / name / "model/model.safetensors").read_bytes() for name in ("whole", "cut"))
    assert whole == cut


@pytest.mark.slow
def test_the_targets_are_adapted_over_seeds_and_the_source_stays_bit_for_bit(root, small, tiny_source, tmp_path):
    changes = small | {"start": str(tiny_source), "repeats": 2, "only": ["sfuda", "bn-statistics"]}
    results = run("sfuda/synthetic", root, tmp_path, changes | {"method.empty_frames": 1})
    summary = results["sfuda"]["summary"]
    assert list(summary["before"]) == list(summary["final"]) == ["clive", "biq2021"]
    assert summary["before"] == results["bn-statistics"]["summary"]["before"]
    assert summary["before"]["clive"]["srcc"]["std"] == 0
    start = load_file(tiny_source / "model.safetensors")
    for variant, learns in (("sfuda", True), ("bn-statistics", False)):
        adapted = load_file(tmp_path / variant / "run-1/model/model.safetensors")
        assert all(each.equal(adapted[name]) and each.dtype == adapted[name].dtype for name, each in start.items())
        assert moved_in(adapted, "weight") == ({True} if learns else {False})
        assert moved_in(adapted, "running_mean") == {True}
    extras = json.loads((tmp_path / "sfuda/run-1/results.json").read_text())["extras"]
    assert list(extras["empty_frames"]) == ["source", "clive", "biq2021"]
    assert list(extras["order_check"]) == ["clive", "biq2021"]
    assert any(each["before"] != each["after"] for each in extras["order_check"].values())


def test_the_rate_is_chosen_on_validation_images(root, small, tiny_source, tmp_path):
    changes = small | {
        "start": str(tiny_source),
        "only": ["rate-5e-4"],
        "method": {"empty_frames": 0, "order_check": False},
    }
    with recorded_steps() as steps:
        results = run("sfuda/synthetic-rates", root, tmp_path, changes)["rate-5e-4"]
    assert {step.rates[0] for step in steps} == {5e-4}
    assert (results["split"], list(results["final"])) == ("validation", ["clive", "biq2021"])


def moved_in(state, field):
    """For the first adapted domain's batch normalisations, whether this field differs from the source's."""
    names = [name for name in state if name.endswith(f".sets.1.{field}")]
    return {not state[name].equal(state[name.replace(".sets.1.", ".sets.0.")]) for name in names}


def test_adapt_uses_the_recipes_procedure(tiny_source, photos, tmp_path):
    results = hf_ciqa.adapt(photos, tmp_path / "out", model=tiny_source)
    procedure = read_settings(RECIPES / "sfuda/synthetic.yaml").phases["adapt"]
    assert results["settings"]["phases"] == {"adapt": asdict(procedure) | {"steps_per_epoch": 1}}  # of 24 pictures
    adapted = load_file(tmp_path / "out/model.safetensors")
    assert moved_in(adapted, "weight") == moved_in(adapted, "running_var") == {True}


@pytest.mark.parametrize(("image_count", "steps"), [(20, 1), (100, 4), (320, 10), (500, 10)])
def test_an_epoch_of_adapt_passes_over_the_pictures_once_at_most(tiny_source, tmp_path, image_count, steps):
    tuning = CheckpointUpdate("adapt", tiny_source, ("sfuda",), tmp_path / "out", 0)
    choose_procedure(tuning, image_count)
    assert tuning.run.settings.phases["adapt"].steps_per_epoch == steps


def test_pictures_at_the_foot_of_the_scale_raise_no_alarm_and_good_ones_do():
    examples = [Example("", group=group) for group in "abcd" for _ in range(3)]
    ordered, at_the_foot, disordered = [4.5, 3, 2], [1.01, 1.02, 1.03], [4.5, 4.6, 2]
    assert ordered_share(examples, np.ravel([at_the_foot, ordered, at_the_foot, ordered])) == 1
    assert ordered_share(examples, np.ravel([at_the_foot, ordered, at_the_foot, disordered])) == 0.75


@pytest.mark.slow
def test_a_domain_that_does_no_harm_becomes_the_default(source, photos, tmp_path, monkeypatch):
    monkeypatch.setattr(Adapt, "learn", lambda strategy, task: strategy.method.model.add_domain(task.name))
    extras = hf_ciqa.adapt(photos, tmp_path / "out", model=source[0], name="mine")["extras"]
    assert extras["ordered_pairs"]["before"] == extras["ordered_pairs"]["after"] > 0.75
    assert (extras["harm"], hf_ciqa.pipeline(tmp_path / "out")(photo())["domain"]) == (None, "mine")


@pytest.mark.slow
@pytest.mark.parametrize("default", ["source", "auto"])
def test_after_harm_adapt_says_so_and_the_sources_scores_stay(source, photos, tmp_path, monkeypatch, caplog, default):
    def scramble(strategy, task):
        model = strategy.method.model
        model.add_domain(task.name)
        torch.manual_seed(0)
        for norm in model.domain_set(task.name):
            norm.weight.data.normal_()

    monkeypatch.setattr(Adapt, "learn", scramble)
    monkeypatch.setattr("hf_ciqa.training.teaching.adapt.has_collapsed", lambda *_: False)
    base = hf_ciqa.pipeline(source[0])
    base.model.config.default_domain = default
    base.save_pretrained(tmp_path / "base")
    words = ["adapt", "--images", photos, "--model", tmp_path / "base", "--name", "mine", "--output", tmp_path / "out"]
    with caplog.at_level(logging.WARNING):
        done = CliRunner().invoke(app, list(map(str, words)))
    assert "It did harm, so the model scores in source" in done.stdout, done.exception
    assert "adapting did harm: damage lowers the score in" in caplog.text
    written = hf_ciqa.pipeline(tmp_path / "out")
    assert written(photo())["score"] == base(photo())["score"] != written(photo(), domain="mine")["score"]


def test_each_sign_of_harm_is_named_and_a_slight_fall_is_none():
    slight, steep = {"before": 0.9, "after": 0.87}, {"before": 0.9, "after": 0.8}
    assert harm_done(False, slight, slight) is harm_done(False, slight, {}) is None
    assert "collapsed" in harm_done(True, slight, {})
    assert "80% of pairs, where it did in 90%" in harm_done(False, steep, {})
    assert "from 0.900 to 0.800" in harm_done(False, slight, steep)


def test_a_large_picture_is_damaged_at_the_size_that_the_model_sees(tmp_path):
    photo(400, 300).save(tmp_path / "large.png")
    series = damaged_series(Images("mine", [Example(str(tmp_path / "large.png"))]), 60)
    assert {each.source.render().size for each in series.examples} == {(80, 60)}
    assert len({each.key for each in series.examples}) == 1 + 3 * 3
