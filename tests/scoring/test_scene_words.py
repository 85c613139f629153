"""A user's own words name the scene, and change nothing else."""

import pytest
import torch
from torch.nn import functional

import hf_ciqa
from tests.support.downloads import WORDS
from tests.support.models import photo
from tests.support.scoring import rows_in, run, write_photos

PICTURES = [photo(seed=seed) for seed in range(3)]


@pytest.fixture
def model(tiny_checkpoints):
    return tiny_checkpoints["liqe_siglip"]


def without_scene(row):
    return {name: value for name, value in row.items() if not name.startswith("scene")}


@torch.no_grad()
def test_the_scene_is_the_word_nearest_to_the_image_and_the_rest_stays(siglip, model):
    plain = hf_ciqa.pipeline(model)
    before = plain(PICTURES)
    assert not siglip.paths
    rows = hf_ciqa.pipeline(model, scenes=WORDS)(PICTURES)
    assert [without_scene(row) for row in rows] == [without_scene(row) for row in before]

    def prompt(word):
        endings = ("no artifacts, which is of good quality", "other artifacts, which is of fair quality")
        tokens = [siglip.tokenizer.encode(f"a photo of a {word} with {each}").ids for each in endings]
        padded = torch.tensor([each + [0] * (24 - len(each)) for each in tokens])
        return functional.normalize(siglip.model.text_model(padded).pooler_output).sum(0)

    images = functional.normalize(plain.model.visual(plain.image_processor(PICTURES).pixel_values[:, 0]))
    expected = (100 * images @ functional.normalize(torch.stack([prompt(word) for word in WORDS])).T).softmax(1)
    for row, chances in zip(rows, expected, strict=True):
        assert row["scene_probabilities"] == pytest.approx(dict(zip(WORDS, chances.tolist(), strict=True)), abs=1e-3)
        assert row["scene"] == WORDS[chances.argmax()]


@pytest.mark.slow
def test_onnx_names_alike_and_known_words_need_no_text_tower(siglip, model, monkeypatch):
    expected = hf_ciqa.pipeline(model, scenes=WORDS)(PICTURES)
    monkeypatch.setattr("hf_ciqa.zoo.text_tower.sentence_embeddings", None)
    for row, wanted in zip(hf_ciqa.pipeline(model, scenes=WORDS, backend="onnx")(PICTURES), expected, strict=True):
        assert list(row) == list(wanted) and row["score"] == pytest.approx(wanted["score"], abs=1e-3)
        assert row["scene_probabilities"] == pytest.approx(wanted["scene_probabilities"], abs=1e-3)


def test_the_command_takes_words_and_resumes_only_with_the_same(siglip, model, tmp_path):
    first, second = write_photos(tmp_path, 2)
    call = ("--model", model, "--output", tmp_path / "scores.jsonl", "--resume")
    assert run("score", first, *call, "--scenes", "food, product", "--scenes", "document").exit_code == 0
    refused = run("score", first, second, *call, "--scenes", "food,product")
    assert refused.exit_code == 2 and "with other settings" in refused.stderr
    assert run("score", first, second, *call, "--scenes", "food,product,document").exit_code == 0
    assert [list(row["scene_probabilities"]) for row in rows_in((tmp_path / "scores.jsonl").read_text())] == [WORDS] * 2


@pytest.mark.parametrize("kind", ["liqe", "liqe_dino", "lwf_kg", "sfuda"])
def test_a_model_without_a_text_tower_refuses(siglip, tiny_checkpoints, kind):
    with pytest.raises(hf_ciqa.InputError, match="no text tower to read your words with; liqe-base has one"):
        hf_ciqa.pipeline(tiny_checkpoints[kind], scenes=WORDS)
    assert not siglip.paths


@pytest.mark.parametrize(
    ("scenes", "cause"),
    [
        ("food", "not a list of words"),
        (["food", " "], "not a list of words"),
        (["food", 3], "not a list of words"),
        ([], "two or more different"),
        (["food"], "two or more different"),
        (["food", "Food"], "two or more different"),
        (["food", "product " * 30], "longer than the 24 tokens"),
    ],
)
def test_what_is_no_choice_of_words_is_refused(siglip, model, scenes, cause):
    with pytest.raises(hf_ciqa.InputError, match=cause):
        hf_ciqa.pipeline(model, scenes=scenes)


def test_words_in_a_call_are_sent_to_the_right_place(model):
    with pytest.raises(hf_ciqa.InputError, match=r"give your words to hf_ciqa\.pipeline"):
        hf_ciqa.pipeline(model)(PICTURES, scenes=WORDS)
