"""What every model promises."""

import json
import shutil
import socket
from copy import deepcopy

import pytest
import torch
from safetensors.torch import load_file, save_file
from transformers import AutoImageProcessor, AutoModel, PreTrainedModel

from hf_ciqa import InputError
from tests.support.models import KINDS, TWO_VIEW_KINDS, photo, tiny_model, tiny_processor_for

pytestmark = pytest.mark.parametrize("method", KINDS)
PICTURES = [photo(96, 64, 0), photo(40, 130, 1), photo(7, 5, 2), photo(64, 64, 3)]


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*arguments, **_):
        pytest.fail(f"the network was used: {arguments}")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


@pytest.fixture
def folder(method, tiny_checkpoints, tmp_path):
    return shutil.copytree(tiny_checkpoints[method], tmp_path / "checkpoint")


def scores(model, pictures, processor=None):
    kind = "liqe_siglip" if model.config.backbone else "liqe_dino" if getattr(model, "detail", None) else "any other"
    usual = tiny_processor_for(kind)
    with torch.no_grad():
        return model(**(processor or usual)(images=pictures, return_tensors="pt")).scores


def test_auto_classes_load_the_same_scores(method, folder):
    # A copy is aligned in memory as the original is. On some CPUs, a mapped file's products round differently.
    loaded = scores(deepcopy(AutoModel.from_pretrained(folder)), PICTURES, AutoImageProcessor.from_pretrained(folder))
    assert torch.equal(loaded, scores(tiny_model(method), PICTURES))
    assert len(loaded.unique()) == len(PICTURES)
    assert ((loaded >= 1) & (loaded <= 5)).all()


def test_half_precision_is_stored_and_float32_loaded(method, tmp_path):
    tiny_model(method).save_pretrained(tmp_path, half=True)
    loaded = AutoModel.from_pretrained(tmp_path)
    assert torch.float16 in {each.dtype for each in load_file(tmp_path / "model.safetensors").values()}
    assert {parameter.dtype for parameter in loaded.parameters()} == {torch.float32}
    torch.testing.assert_close(scores(loaded, PICTURES), scores(tiny_model(method), PICTURES), atol=0.01, rtol=0)


def test_an_image_scores_the_same_alone_in_a_batch_and_after_others(method):
    policy = (
        "area" if method in TWO_VIEW_KINDS else {"liqe": "tiles"}.get(method, "whole")
    )  # CLIP's tower takes one size only
    model, processor = tiny_model(method), tiny_processor_for(method, crop_policy=policy)
    alone = torch.cat([scores(model, each, processor) for each in PICTURES])
    torch.testing.assert_close(scores(model, PICTURES, processor), alone, atol=1e-4, rtol=0)
    assert torch.equal(scores(model, PICTURES[0], processor), alone[:1])


def test_scoring_changes_no_state_and_draws_no_random_number(method):
    model = tiny_model(method)
    before, generator = {name: each.clone() for name, each in model.state_dict().items()}, torch.get_rng_state()
    scores(model, PICTURES)
    assert torch.equal(generator, torch.get_rng_state())
    assert all(torch.equal(each, before[name]) for name, each in model.state_dict().items())


def test_labels_give_a_loss_that_gradient_steps_lower(method):
    model, inputs, labels = tiny_model(method), tiny_processor_for(method)(PICTURES), torch.tensor([1.0, 4.5, 2.0, 3.0])
    optimiser = torch.optim.Adam(model.parameters(), 1e-3)
    losses = []
    for _ in range(10):
        optimiser.zero_grad()
        losses.append(model(**inputs, labels=labels).loss)
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < losses[0]


def test_gradients_reach_the_pixels(method):
    pixels = torch.rand(2, 3, 70, 90, generator=torch.Generator().manual_seed(0), requires_grad=True)
    tiny_model(method)(**tiny_processor_for(method)(pixels)).scores.sum().backward()
    assert pixels.grad.isfinite().all()
    assert (pixels.grad.flatten(1).abs().sum(1) > 0).all()


def test_a_truncated_checkpoint_is_refused(folder):
    weights = folder / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"checkpoint.*truncated"):
        AutoModel.from_pretrained(folder)


@pytest.mark.parametrize(("damage", "cause"), [("drop", "lacks"), ("shape", "wrong shape"), ("foreign", "lacks")])
def test_missing_or_foreign_tensors_are_refused(folder, damage, cause):
    tensors = load_file(folder / "model.safetensors")
    name = next(name for name, each in tensors.items() if each.ndim == 4)
    del tensors[name]
    damaged = {"drop": tensors, "shape": tensors | {name: torch.ones(2)}, "foreign": {"other": torch.ones(2)}}
    save_file(damaged[damage], folder / "model.safetensors", metadata={"format": "pt"})
    with pytest.raises(InputError, match=cause):
        AutoModel.from_pretrained(folder)


def test_a_newer_format_is_refused(folder):
    config = json.loads((folder / "config.json").read_text())
    assert config["format_version"] == 1
    (folder / "config.json").write_text(json.dumps(config | {"format_version": 2}))
    with pytest.raises(InputError, match="newer"):
        AutoModel.from_pretrained(folder)


def test_a_write_that_is_cut_off_leaves_the_earlier_checkpoint_whole(method, folder, monkeypatch):
    def cut_off(_, draft, **__):
        draft.mkdir()
        (draft / "model.safetensors").write_bytes(b"half")
        raise OSError("No space left on device")

    before = {file.name: file.read_bytes() for file in folder.iterdir()}
    monkeypatch.setattr(PreTrainedModel, "save_pretrained", cut_off)
    with pytest.raises(OSError, match="No space"):
        tiny_model(method).save_pretrained(folder)
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == before
