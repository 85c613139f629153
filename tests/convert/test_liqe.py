import json
from pathlib import Path

import numpy as np
import open_clip
import pandas as pd
import pytest
import torch
from safetensors.torch import load_file, save

import hf_ciqa
from benchmarks.stand_ins import SMALL_CLIP, VIT_B_32, clip_weights, photo, save_as_pyiqa
from hf_ciqa.convert.liqe import convert_liqe
from tests.support.marks import slow

# Written by benchmarks/parity.py.
PYIQA = json.loads(Path(__file__).with_name("pyiqa_scores.json").read_text())


def pyiqa_scores(clip, prompts):
    return next(case["scores"] for case in PYIQA["cases"] if (case["clip"], case["prompts"]) == (clip, prompts))


def scores(folder, count=None):
    photos = [photo(*size, seed) for seed, size in enumerate(PYIQA["sizes"][:count])]
    return [row["score"] for row in hf_ciqa.pipeline(folder, device="cpu")(photos)]


def read(folder, name):
    return json.loads((folder / name).read_text())


@pytest.mark.parametrize(
    ("clip", "name", "prompts", "count"),
    [("small", "liqe_mix.pt", 495, 6), ("small", "liqe_koniq.pt", 5, 6), slow("ViT-B/32", "liqe_koniq.pt", 5, 2)],
)
def test_scores_are_pyiqas(tmp_path, clip, name, prompts, count):
    weights = clip_weights(**(SMALL_CLIP if clip == "small" else VIT_B_32))
    convert_liqe(save_as_pyiqa(weights, tmp_path / name), tmp_path / "out")
    assert scores(tmp_path / "out", count) == pytest.approx(pyiqa_scores(clip, prompts)[:count], abs=0.001)


def training_checkpoint(weights):
    logs = {"epoch": 3, "srcc": {"live": np.float64(0.9)}, "losses": np.ones(3), "table": pd.DataFrame({"a": [0.5]})}
    return {"model_state_dict": weights, "optimizer_state_dict": {"state": {0: {"step": torch.ones(1)}}}, **logs}


@pytest.mark.parametrize(
    ("name", "layout", "prompts", "policy"),
    [
        ("LIQE.pt", lambda weights: weights, 495, "paper"),
        ("LIQE.pt", lambda weights: {name: each.float() for name, each in weights.items()}, 495, "paper"),
        ("LIQE.pt", lambda weights: {**weights, "input_resolution": torch.tensor(224)}, 495, "paper"),
        ("avg_best_ckpt.pt", training_checkpoint, 495, "paper"),
        ("liqe_qonly.pt", training_checkpoint, 5, "paper"),
        ("liqe_koniq.pt", lambda w: {"params": {f"module.clip_model.{n}": t for n, t in w.items()}}, 5, "pyiqa"),
    ],
)
def test_every_layout_gives_the_same_model(run, tmp_path, small_clip, name, layout, prompts, policy):
    torch.save(layout(small_clip), tmp_path / name)
    told = run("convert", "liqe", tmp_path / name, "--output", tmp_path / "out")
    assert f"{prompts} prompts" in told
    assert len(told.splitlines()) == 1
    assert read(tmp_path / "out", "preprocessor_config.json")["crop_policy"] == policy
    assert {each.dtype for each in load_file(tmp_path / "out/model.safetensors").values()} == {torch.float32}
    assert "apache" not in (tmp_path / "out/README.md").read_text().split("---")[1].lower()
    # The policies agree on photos this small.
    assert scores(tmp_path / "out", 2) == pytest.approx(pyiqa_scores("small", prompts)[:2], abs=0.001)


def test_the_papers_crops_can_be_chosen(run, tmp_path, small_clip):
    file = save_as_pyiqa(small_clip, tmp_path / "liqe_koniq.pt")
    run("convert", "liqe", file, "--output", tmp_path / "out", "--crops", "paper")
    processor = hf_ciqa.QualityImageProcessor.from_pretrained(tmp_path / "out")
    picture = photo(2048, 1536)
    last = picture.resize((1024, 768), resample=2).crop((576, 480, 800, 704))
    crops = processor.views(picture).crops
    assert len(crops) == 15
    assert np.array_equal(crops[-1].permute(1, 2, 0), last)


def test_prompts_are_tokenised_as_the_authors_are():
    tokens = open_clip.tokenize(hf_ciqa.LiqeConfig().prompts()[:1])[0]
    assert tokens[:9].tolist() == [49406, 320, 1125, 539, 320, 4668, 593, 73, 11207]
    assert tokens[13:23].tolist() == [25638, 30249, 267, 1448, 533, 539, 2103, 3027, 49407, 0]


@pytest.mark.parametrize("name", ["weights.pt", "liqe.pt"])
def test_prompts_are_never_guessed(run, refusal, tmp_path, small_clip, name):
    command = ("convert", "liqe", save_as_pyiqa(small_clip, tmp_path / name), "--output", tmp_path / "out")
    assert "--prompts 495" in refusal(*command)
    run(*command, "--prompts", "5")
    assert read(tmp_path / "out", "config.json")["training_splits"] == []
    assert scores(tmp_path / "out", 1) == pytest.approx(pyiqa_scores("small", 5)[:1], abs=0.001)


def test_prompts_that_contradict_the_name_are_used_with_a_warning(tmp_path, small_clip, caplog):
    convert_liqe(save_as_pyiqa(small_clip, tmp_path / "liqe_mix.pt"), tmp_path / "out", prompts=5)
    assert "has 495 prompts; using 5" in caplog.text
    assert read(tmp_path / "out", "config.json")["scenes"] == []


def without(name):
    return lambda weights: {key: each for key, each in weights.items() if key != name}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (without("visual.ln_post.bias"), "missing: 1, such as visual.ln_post.bias"),
        (without("token_embedding.weight"), "no token_embedding.weight"),
        (lambda weights: {**weights, "ln_final.bias": torch.ones(3)}, "wrong shape: 1, such as ln_final.bias"),
        (lambda weights: {**weights, "adapter.weight": torch.ones(3)}, "unknown: 1, such as adapter.weight"),
        (lambda weights: {**weights, "logit_scale": torch.tensor(torch.nan)}, "not finite"),
        (lambda weights: {**weights, "logit_scale": torch.tensor(1000.0)}, "nothing was saved"),
        (lambda weights: {**weights, "visual.positional_embedding": torch.ones(5, 128)}, "224×224"),
        (lambda _: {"module.features.0.weight": torch.ones(3)}, "convert scnn"),
        (lambda _: {"state_dict": {"sfeatures.0.weight": torch.ones(3)}}, "convert lwf-kg"),
        (lambda _: [torch.ones(3)], "no state dict"),
        (lambda _: torch.nn.Linear(1, 1), "pickled torch.nn.modules.linear.Linear"),
    ],
)
def test_other_contents_are_named(refusal, tmp_path, small_clip, spoil, cause):
    torch.save(spoil(small_clip), tmp_path / "liqe_qonly.pt")
    line = refusal("convert", "liqe", tmp_path / "liqe_qonly.pt", "--output", tmp_path / "out")
    assert "liqe_qonly.pt" in line
    assert cause in line


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda _: b"", "empty"),
        (lambda content: content[: len(content) // 2], "truncated"),
        (lambda _: b"\xff\xd8\xff\xe0 a JPEG", "not written by torch.save"),
        (lambda _: b"<!DOCTYPE html><title>Virus scan warning</title>", "web page"),
        (lambda _: b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (lambda _: save({"a": torch.ones(1)}), "safetensors"),
    ],
)
def test_other_files_are_named(refusal, tmp_path, spoil, cause):
    file = tmp_path / "LIQE.pt"
    torch.save({"a": torch.ones(1000)}, file)
    file.write_bytes(spoil(file.read_bytes()))
    assert cause in refusal("convert", "liqe", file, "--output", tmp_path / "out")


@pytest.mark.parametrize("is_zip", [True, False])
def test_pickled_code_is_not_run(refusal, tmp_path, small_clip, is_zip):
    class MakesFolder:
        def __reduce__(self):
            return Path.mkdir, (tmp_path / "made",)

    torch.save({"log": MakesFolder(), **small_clip}, tmp_path / "LIQE.pt", _use_new_zipfile_serialization=is_zip)
    assert "pickled code is never run" in refusal("convert", "liqe", tmp_path / "LIQE.pt", "--output", tmp_path / "out")


def test_a_model_that_scores_wrongly_is_not_saved(refusal, tmp_path, small_clip, monkeypatch):
    monkeypatch.setattr("hf_ciqa.models.clip_vit.InPlaceQuickGelu", torch.nn.ReLU)
    file = save_as_pyiqa(small_clip, tmp_path / "liqe_koniq.pt")
    assert "nothing was saved" in refusal("convert", "liqe", file, "--output", tmp_path / "out")


def test_a_missing_file_and_a_used_output_are_refused(refusal, tmp_path, small_clip):
    assert "no such file" in refusal("convert", "liqe", tmp_path / "LIQE.pt", "--output", tmp_path / "out")
    file = save_as_pyiqa(small_clip, tmp_path / "liqe_koniq.pt")
    assert "never overwritten" in refusal("convert", "liqe", file, "--output", tmp_path)
