"""LIQE with a detail head, trained from computed examples at miniature size."""

import json

import numpy as np
import pytest
import torch
from PIL import ImageFilter
from transformers import Dinov2Config, Dinov2Model

import hf_ciqa
from hf_ciqa.data.synthetic.variants import Step, Variant
from hf_ciqa.models.backbones import backbone_of
from hf_ciqa.training.engine import runtime
from hf_ciqa.training.inputs.computed_labels import labelled, likeness_encoder
from hf_ciqa.training.inputs.examples import Example
from hf_ciqa.training.methods import backbones
from tests.support.models import TINY_DINO, TINY_TWO_VIEWS, photo, tiny_model, tiny_processor_for
from tests.support.recipes import recorded_steps, without_plots

PHASE = {"epochs": 2, "steps_per_epoch": 60, "batch_size": 32, "learning_rate": 1e-2, "select": "last"}
CLEAN = [photo(150, 130, seed) for seed in range(100, 106)]
NOISE = np.random.default_rng(0).normal(0, 40, (130, 150, 3))
NOISY = [(np.array(each) + NOISE).clip(0, 255).astype(np.uint8) for each in CLEAN]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Clean photos, and a table of small ones that are rated by their blur."""
    folder = tmp_path_factory.mktemp("data")
    lines = ["image,score"]
    for seed in range(30):
        photo(150, 130, seed).save(folder / f"clean-{seed}.png")
        photo(64, 64, seed).filter(ImageFilter.GaussianBlur(seed % 5 / 2)).save(folder / f"rated-{seed}.png")
        lines.append(f"rated-{seed}.png,{5 - seed % 5}")
    (folder / "rated.csv").write_text("\n".join(lines))
    return folder


def train(root, output, **changes):
    noisy = {"photos": {"train": ["{clean-?,clean-1?}.png"]}, "counts": {"train": 30}, "copies": 2}
    settings = {
        "model": {"embed_dim": 24, **TINY_DINO, "detail_size": 32},
        "processor": {"crop_size": 32, "max_shorter_side": 130, **TINY_TWO_VIEWS, "tile_size": 32},
        "method": {"prompts": "free"},
        "data": {"root": str(root)},
        "stream": ["rated+noisy"],
        "datasets": {
            "rated": {"source": str(root / "rated.csv"), "share": 1},
            "noisy": {"share": 1, "detail_share": 1, "computed": noisy | {"distortions": ["white_noise"]}},
        },
        "phases": {"detail": PHASE, "network": PHASE | {"cached": True, "epochs": 1}},
        "readouts": ["whole"],
        "precision": "no",
    }
    config = output.with_suffix(".yaml")
    config.write_text(json.dumps(settings | changes))
    with without_plots():
        return hf_ciqa.run_recipe("liqe", ["--config", str(config), "--output", str(output)])[""]


@pytest.fixture(scope="module")
def trained(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    return train(root, folder / "run", feature_cache=str(folder / "features")), folder


def share_lost(row):
    return row["detail_cost"] / (row["score"] + row["detail_cost"] - 1)


def test_the_head_learns_to_charge_for_noise_in_new_photos(trained):
    scorer = hf_ciqa.pipeline(trained[1] / "run/model")
    clean, noisy = scorer(CLEAN), scorer(NOISY)
    assert all(share_lost(after) > share_lost(before) + 0.05 for before, after in zip(clean, noisy, strict=True))
    assert {row["distortion"] for row in noisy} == {"noise"}


def test_the_reported_scores_are_a_users_with_and_without_tiles(root, trained):
    stored = json.loads((trained[1] / "run/scores/task-1.json").read_text())["scores"]
    images = hf_ciqa.load_dataset(root / "rated.csv", protocol="70/10/20")["test"]["image"]
    rows = hf_ciqa.pipeline(trained[1] / "run/model")(list(images))
    assert stored["model"]["rated"][0] == pytest.approx([row["score"] for row in rows], abs=1e-4)
    assert stored["whole"]["rated"][0] == pytest.approx([row["score"] + row["detail_cost"] for row in rows], abs=1e-4)


@pytest.mark.slow
def test_a_cache_that_was_cut_off_goes_on_and_gives_the_same_model(root, trained, tmp_path, monkeypatch, caplog):
    read, views = [], runtime.Pictures.views

    def counted(pictures, examples):
        for example, seen in zip(examples, views(pictures, examples), strict=True):
            if len(read) == 50:
                read.append("killed")
                raise KeyboardInterrupt
            read.append(example.key)
            yield seen

    monkeypatch.setattr(runtime.Pictures, "views", counted)
    monkeypatch.setattr(runtime, "_IMAGES_TO_A_FILE", 16)
    monkeypatch.setattr(runtime, "_SECONDS_BETWEEN_LINES", 0)
    with pytest.raises(KeyboardInterrupt):
        train(root, tmp_path / "run", feature_cache=str(tmp_path / "features"))
    train(root, tmp_path / "run", feature_cache=str(tmp_path / "features"))
    assert not set(read[:48]) & set(read[51:])
    assert "reading noisy: 64 of 90 images" in caplog.text
    resumed, whole = (hf_ciqa.pipeline(each / "run/model")(CLEAN + NOISY) for each in (tmp_path, trained[1]))
    assert [row["score"] for row in resumed] == pytest.approx([row["score"] for row in whole], abs=0.02)


@pytest.mark.slow
def test_a_head_that_pays_more_for_false_damage_finds_less(root, trained, tmp_path):
    method = {"prompts": "free", "false_damage_weight": 20}
    train(root, tmp_path / "run", method=method, feature_cache=str(trained[1] / "features"))
    usual, wary = (hf_ciqa.pipeline(each / "run/model")(NOISY) for each in (trained[1], tmp_path))
    assert np.mean([share_lost(row) for row in wary]) < np.mean([share_lost(row) for row in usual]) - 0.02


def test_a_series_can_count_less_in_ranking_and_not_at_all_in_the_anchor(root, tmp_path):
    series = {"photos": {"train": "."}, "ladders": {"train": 3}, "levels": 2, "distortions": ["white_noise"]}
    sets = {"rated": {"source": str(root / "rated.csv"), "share": 1}, "series": {"share": 1, "synthetic": series}}
    one_step = {"network": PHASE | {"cached": True, "epochs": 1, "steps_per_epoch": 1, "batch_size": 42}}

    def first_terms(name, **method):
        method = {"prompts": "free", "anchor_weight": 1, **method}
        with recorded_steps() as steps:
            train(root, tmp_path / name, method=method, datasets=sets, stream=["rated+series"], phases=one_step)
        return steps[0].terms

    plain, thrice = first_terms("plain"), first_terms("thrice", set_weights={"series": 3})
    rated = first_terms("rated", set_weights={"series": 1e-9}, anchor_series=False)
    of_series = 2 * plain["quality"] - rated["quality"]
    assert of_series != pytest.approx(rated["quality"], abs=1e-4)
    assert thrice["quality"] == pytest.approx((rated["quality"] + 3 * of_series) / 4, abs=1e-6)
    assert thrice["anchor"] == plain["anchor"] != rated["anchor"]


def test_a_label_is_the_share_lost_to_distortion_and_to_size():
    damaged = Example(Variant("photo.png", damage=(Step("jpeg", 0.5, 0),)), rating=4.0, distortion="none")
    assert labelled(damaged, torch.tensor([0.71, 0.51, 900])).damage == pytest.approx(0.5)
    small = labelled(damaged, torch.tensor([0.71, 0.51, 256]))
    assert (small.rating, small.distortion) == (pytest.approx(1 + 3 * 0.5 * 0.87), "jpeg")
    unseen = labelled(damaged, torch.tensor([0.99, 0.98, 900]))
    assert (unseen.damage, unseen.rating, unseen.distortion) == (0, 4.0, "none")


def test_a_ground_does_not_hide_damage_from_its_label(root):
    processor = tiny_processor_for("liqe_dino", max_shorter_side=None, tile_size=32)
    measure, blur = likeness_encoder(processor).function, (Step("gaussian_blur", 0.5, 0),)
    variants = [Variant(str(root / "clean-0.png"), (), blur, after) for after in ((), (Step("ground", 2, 1),))]
    alone, framed = (measure(Example(each), processor.views(each.render())) for each in variants)
    assert alone[0] < 0.7
    assert torch.equal(alone[:2], framed[:2])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"processor": {"crop_size": 32}}, "needs processor.detail_tiles"),
        ({"method": {"set_weights": {"ratde": 2}}}, "set_weights: 'ratde' is unknown"),
        ({"method": {"set_weights": {"rated": -1}}}, "must be above 0"),
        ({"phases": {"network": PHASE}}, "cached: true"),
        ({"model": {**TINY_DINO, "detail_backbone": None}}, "only a LIQE model with a detail head"),
        (
            {"stream": ["a"], "datasets": {"a": {"computed": {"photos": {"train": ["x*"]}, "counts": {"train": 1}}}}},
            "x\\*: matches no file",
        ),
        ({"stream": ["a"], "datasets": {"a": {"computed": {"of": "a"}}}}, "computed.of: 'a' is unknown"),
    ],
)
def test_settings_that_cannot_work_are_refused(root, tmp_path, changes, cause):
    with pytest.raises(hf_ciqa.InputError, match=cause):
        train(root, tmp_path / "run", **changes)


def test_dinov2s_weights_give_the_tokens_of_transformers_own_model(tmp_path, monkeypatch):
    torch.manual_seed(0)
    sizes = {"hidden_size": 8, "num_hidden_layers": 3, "num_attention_heads": 1, "image_size": 24, "patch_size": 8}
    theirs = Dinov2Model(Dinov2Config(**sizes, initializer_range=0.5, layerscale_value=0.7)).eval()
    theirs.save_pretrained(tmp_path)
    monkeypatch.setattr(backbones, "hf_hub_download", lambda _, name, revision: tmp_path / name)
    ours, pictures = tiny_model("liqe_dino").visual.trunk, torch.randn(1, 3, 16, 40)
    backbones.load_pretrained(ours, "facebook/dinov2-small")
    with torch.no_grad():
        expected = theirs(pictures, output_hidden_states=True).hidden_states[2][:, 0]
        torch.testing.assert_close(
            backbone_of(ours).block_statistics(pictures)[:, -24:-16], expected, atol=1e-4, rtol=0
        )
