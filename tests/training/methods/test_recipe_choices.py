"""What a recipe names is used, or it is said that it is not."""

import json
from unittest import mock

import pytest
import timm
import torch
from open_clip import tokenize

import hf_ciqa
from hf_ciqa.training.config.parsing import read_settings
from hf_ciqa.training.config.schema import Settings, Weights
from hf_ciqa.training.methods.backbones import with_backbone
from hf_ciqa.training.methods.liqe_towers import prompt_tokens
from tests.support.models import TINY_TEXT, photo, tiny_model, tiny_processor
from tests.support.recipes import RECIPES, recorded_steps, run_words

SHORT = {"phases.network": {"epochs": 1, "steps_per_epoch": 2, "select": "last"}}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder, lines = tmp_path_factory.mktemp("labelled"), ["image,score,scenes,distortion,split"]
    for seed in range(20):
        photo(64, 64, seed).save(folder / f"{seed}.png")
        labels = "food,moire" if seed % 2 else "night,blur"
        lines.append(f"{seed}.png,{1 + seed % 5},{labels},{'train' if seed < 12 else 'val' if seed < 16 else 'test'}")
    (folder / "ratings.csv").write_text("\n".join(lines))
    return folder / "ratings.csv"


@pytest.fixture
def tune(tiny_checkpoints, table, tmp_path):
    usual = {"start": str(tiny_checkpoints["liqe_dino"]), "datasets.mine.source": str(table), **SHORT}
    return lambda changes=None: run_words("liqe/fine-tune", tmp_path / "run", usual | (changes or {}))


def test_labels_that_the_model_lacks_are_counted_and_named(tune, caplog):
    tune()
    assert "mine: 6 labels are not among model.scenes, and teach nothing: 'food'" in caplog.text
    assert "mine: 6 labels are not among model.distortions, and teach nothing: 'moire'" in caplog.text


def test_new_classes_take_effect_on_a_start_and_are_learned(tune, tmp_path, caplog):
    classes = {"model.scenes": ["night", "food"], "model.distortions": ["moire", "blur"]}
    network = {"phases.network.steps_per_epoch": 40, "phases.network.learning_rate": 1e-2}
    with recorded_steps() as steps:
        tune(classes | network | {"method.label_weight": 1, "options.lora": {"copies": 0, "teacher": None}})
    row = hf_ciqa.pipeline(tmp_path / "run/model")(photo())
    assert [*row["scene_probabilities"], *row["distortion_probabilities"]] == ["night", "food", "moire", "blur"]
    assert all(steps[-1].terms[name] < steps[0].terms[name] / 2 for name in ("scene", "distortion"))
    assert "teach nothing" not in caplog.text and "learned from your labels: food" in caplog.text


def test_classes_in_another_order_keep_their_prompts(tune, tiny_checkpoints, tmp_path):
    before = hf_ciqa.pipeline(tiny_checkpoints["liqe_dino"])(photo())
    turned = {f"model.{task}s": [*before[f"{task}_probabilities"]][::-1] for task in ("scene", "distortion")}
    tune(turned | {"phases.network.epochs": 0})
    after = hf_ciqa.pipeline(tmp_path / "run/model")(photo())
    assert [*after["scene_probabilities"]] == turned["model.scenes"]
    for name in ("score", "scene_probabilities", "distortion_probabilities"):
        assert after[name] == pytest.approx(before[name], abs=1e-5)


def test_a_kept_text_tower_reads_the_new_classes(tune, tmp_path):
    model = tiny_model("liqe", text_cfg=TINY_TEXT | {"context_length": 24})
    model.save_pretrained(tmp_path / "start", keep_text_tower=True)
    tiny_processor().save_pretrained(tmp_path / "start")
    tune({"start": str(tmp_path / "start"), "model.scenes": ["food"], "phases.network.epochs": 0})
    tuned = hf_ciqa.LiqeModel.from_pretrained(tmp_path / "run/model")
    expected = torch.nn.functional.normalize(model.text(tokenize(tuned.config.prompts(), 24)))
    torch.testing.assert_close(tuned.prompt_embeddings, expected)


def test_a_field_that_a_start_overrules_is_named_and_not_recorded(tune, caplog):
    results = tune({"model.embed_dim": 99, "model.detail_size": 8, "weights.backbone": "facebook/dinov2-base"})
    assert "warning: weights.backbone: not used" in caplog.text
    assert "warning: model.embed_dim: not used" in caplog.text
    assert results["settings"]["model"] == {"pair_scale": 0.5, "detail_size": 8}


@pytest.mark.parametrize(("validation", "is_kept"), [([0.5, 0.4], True), ([0.5, 0.6], False)])
def test_it_is_said_when_validation_keeps_the_starting_weights(tune, tmp_path, caplog, validation, is_kept):
    with mock.patch("hf_ciqa.training.methods.liqe.Liqe.validate", side_effect=validation):
        tune({"phases.network.select": "best"})
    results = json.loads((tmp_path / "run/model/results.json").read_text())
    card = (tmp_path / "run/model/README.md").read_text()
    assert results.get("kept_epochs") == ({"mine": {"network": 0}} if is_kept else None)
    assert ("did better on validation than the starting weights" in caplog.text) == is_kept
    assert ("Training did not improve it" in card) == ("| no step was kept |" in card) == is_kept
    assert ("It was trained with a recipe" in card) != is_kept


def completed(name, method="liqe", **fields):
    return with_backbone(Settings(weights=Weights(backbone=name), **fields), method)


@pytest.mark.parametrize(
    ("name", "architecture", "pooling", "patch_size", "red"),
    [
        ("facebook/dinov2-base", "vit_base_patch14_dinov2", "tokens", 14, 0.485),
        ("hf-hub:facebook/dinov2-base", "vit_base_patch14_dinov2", "tokens", 14, 0.485),
        ("google/siglip2-base-patch16-224", "siglip", "tower", 16, 0.5),
        ("vit_base_patch32_clip_224.openai", "vit_base_patch32_clip_224", "tokens", 32, 0.48145466),
        ("timm/resnet50.a1_in1k", "resnet50", "stages", None, 0.485),
    ],
)
def test_a_backbones_name_gives_its_architecture_and_its_inputs(name, architecture, pooling, patch_size, red):
    settings = completed(name)
    assert (settings.model["backbone"]["architecture"], settings.model["image_pooling"]) == (architecture, pooling)
    assert (settings.processor.get("patch_size"), settings.processor["image_mean"][0]) == (patch_size, red)
    assert completed(name, "liqa").model.get("pooling") == (None if pooling == "stages" else "tokens")


def test_another_backbone_takes_the_place_of_a_recipes_own():
    settings = read_settings(RECIPES / "liqe/dino.yaml")
    assert with_backbone(settings, "liqe") == settings
    settings.weights.backbone = "facebook/dinov2-base"
    model = with_backbone(settings, "liqe").model
    assert model["backbone"]["revision"] and "vision_cfg" not in model


def test_naming_a_backbone_is_enough_to_train(table, tmp_path):
    state = timm.create_model("test_vit", num_classes=0).state_dict()
    config = {"weights": {"backbone": "test_vit.r160_in1k"}, "processor": {"crop_size": 32, "max_shorter_side": 32}}
    config |= {
        "stream": ["mine"],
        "datasets": {"mine": {"source": str(table)}},
        "phases": {"network": {"cached": True}},
    }
    (tmp_path / "recipe.yaml").write_text(json.dumps(config))
    with mock.patch("hf_ciqa.training.methods.backbones.pretrained_state", return_value=state):
        hf_ciqa.run_recipe("liqe", ["--config", tmp_path / "recipe.yaml", "--output", tmp_path / "run"])
    trunk = hf_ciqa.LiqeModel.from_pretrained(tmp_path / "run/model").visual.trunk
    assert torch.equal(trunk.pos_embed, state["pos_embed"])


@pytest.mark.parametrize(
    ("name", "method", "cause"),
    [
        ("microsoft/resnet-50", "liqe", "not supported"),
        ("hf-hub:google/vit-base-patch16-224", "lwf_kg", "not supported"),
        ("convnext_tiny.fb_in1k", "liqe", "not supported"),
        ("resnet18.no_such_tag", "liqe", "no_such_tag"),
        ("facebook/dinov2-small", "sfuda", "no batch normalisation"),
    ],
)
def test_an_unsupported_backbone_gets_one_line(name, method, cause):
    with pytest.raises(hf_ciqa.InputError, match=f"^weights.backbone: {name}.*{cause}[^\n]*$"):
        completed(name, method)


def test_an_open_clip_tower_gets_its_own_tokenizer(tmp_path):
    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "a", "photo", "with", "bad", "good", "quality"]
    (tmp_path / "vocab.txt").write_text("\n".join(words))
    (tmp_path / "config.json").write_text('{"model_type": "bert"}')
    classes = {"qualities": ["bad", "good"], "scenes": [], "distortions": []}
    own = hf_ciqa.LiqeConfig(**classes, text_cfg={"hf_tokenizer_name": str(tmp_path), "context_length": 8})
    assert prompt_tokens(own).tolist() == [[2, 5, 6, 7, 8, 10, 3, 0], [2, 5, 6, 7, 9, 10, 3, 0]]
    clips = hf_ciqa.LiqeConfig(**classes, text_cfg={"context_length": 8})
    assert torch.equal(prompt_tokens(clips), tokenize(clips.prompts(), 8))
