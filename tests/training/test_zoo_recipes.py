"""Each `zoo.yaml` makes a small copy of its shipped checkpoint, on a device that has no float64."""

import json
import re
from pathlib import Path

import pytest
import torch
from accelerate import Accelerator
from transformers import BertConfig, BertModel

import hf_ciqa
from hf_ciqa.convert.scnn import load_scnn
from hf_ciqa.zoo.checkpoints import packed_folder
from tests.support.devices import STAND_IN, stand_in_accelerator
from tests.support.marks import slow_except
from tests.support.models import TINY_RESNET, photo
from tests.support.recipes import TINY, run

# Fitted to the data, or written by the libraries.
NOT_SETTINGS = {"score_map", "training_splits", "transformers_version", "auto_map", "dtype"}


@pytest.fixture
def device(monkeypatch):
    monkeypatch.setattr(Accelerator, "device", STAND_IN)
    return stand_in_accelerator()


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for seed in range(4):
        photo(64, 64, seed).save(folder / f"{seed}.png")
    return str(folder)


def sentence_encoder(folder):
    prompts = " ".join(hf_ciqa.LiqeConfig().prompts())
    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *sorted(set(re.findall("[a-z0-9]+", prompts)))]
    sizes = {"hidden_size": 32, "num_hidden_layers": 1, "num_attention_heads": 1, "intermediate_size": 8}
    BertModel(BertConfig(vocab_size=len(words), **sizes)).save_pretrained(folder)
    (folder / "vocab.txt").write_text("\n".join(words))
    return str(folder)


def test_the_stand_in_refuses_what_mps_does(device):
    with device:
        layer = torch.nn.Linear(2, 2).to(STAND_IN)
        answer = layer(torch.ones(2, device=layer.weight.device))
        assert answer.cpu().double().dtype == torch.float64
        for wrong in (answer.double, layer.bias.double, lambda: torch.ones(2, dtype=torch.float64).to(answer.device)):
            with pytest.raises(TypeError, match="no float64"):
                wrong()


@pytest.mark.parametrize("method", slow_except(["liqe", "lwf_kg", "liqa", "sfuda"], "liqe"))
def test_a_zoo_recipe_makes_its_checkpoint(root, photos, tmp_path, device, method):
    changes = {}
    if method == "liqe":
        parts = ("train", "validation", "test")
        series = {"photos": dict.fromkeys(parts, photos), "ladders": dict.fromkeys(parts, 3)}
        changes = {"weights.text": sentence_encoder(tmp_path / "text"), "datasets.ladders.synthetic": series}
        changes |= {"model.vision_cfg": {"timm_model_kwargs": TINY_RESNET}, "model.embed_dim": 32}
    with device as counts:
        results = run(f"{method}/zoo", root, tmp_path / "run", changes)
    assert counts.operations > 1000

    folders = (tmp_path / "run" / "model", packed_folder(f"{method.replace('_', '-')}-r18"))
    made, shipped = (json.loads(Path(each, "config.json").read_text()) for each in folders)
    compared = shipped.keys() - NOT_SETTINGS - {name.removeprefix("model.") for name in TINY[method]}
    assert {name: made[name] for name in compared} == {name: shipped[name] for name in compared}
    published = json.loads((folders[1] / "results.json").read_text())
    for name in ("tasks", "final", "readouts", "extras"):
        assert set(published[name]) <= set(results[name])
    scores = [row["score"] for row in hf_ciqa.pipeline(folders[0])([photo(seed=0), photo(seed=1)])]
    assert 1 <= min(scores) < max(scores) <= 5


def test_a_fitted_projection_starts_as_sharp_as_asked(root, tmp_path):
    changes = {"weights.text": sentence_encoder(tmp_path / "text"), "stream": ["bid"], "phases.network.epochs": 0}
    changes |= {"model.vision_cfg": {"timm_model_kwargs": TINY_RESNET}, "model.embed_dim": 32}
    run("liqe/zoo", root, tmp_path / "run", changes | {"method.first_logit_scale": 12})
    model = hf_ciqa.LiqeModel.from_pretrained(tmp_path / "run/model")
    assert model.logit_scale.exp().item() == pytest.approx(12, rel=0.01)


def test_the_scnns_zoo_recipe_feeds_lwf_kgs(root, photos, tmp_path, device):
    changes = {"datasets.pristine.synthetic.photos": {"train": photos, "validation": photos}}
    with device:
        run("scnn/zoo", root, tmp_path / "scnn", changes | {"method.validation_batches": 1})
    run("lwf_kg/zoo", root, tmp_path / "run", {"weights.scnn": str(tmp_path / "scnn/model"), "stream": ["clive"]})
    taken = hf_ciqa.LwfKgModel.from_pretrained(tmp_path / "run/model").scnn
    assert taken.features[1].running_mean.equal(load_scnn(tmp_path / "scnn/model").features[1].running_mean)
    assert taken.features[1].running_mean.any()
