import shutil

import pytest
import torch

from hf_ciqa import InputError
from hf_ciqa.zoo.loading import choose_device, load
from hf_ciqa.zoo.names import resolve
from tests.support.hub_server import Repo, running_hub
from tests.support.models import METHODS, photo

PHOTOS = [photo(96, 64, 0), photo(40, 130, 1)]


def scores(model, processor):
    with torch.no_grad():
        return model(**processor(PHOTOS)).scores


@pytest.fixture
def folder(tiny_checkpoints, tmp_path):
    return shutil.copytree(tiny_checkpoints["liqa"], tmp_path / "checkpoint")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("liqe_mix", "did you mean liqe-mix"),
        ("./missing", "neither a checkpoint's folder"),
        ("/missing", "neither a checkpoint's folder"),
        ("", "neither a checkpoint's folder"),
        (".", "no config.json"),
        ("LIQE.pt", "hf-ciqa convert"),
        ("checkpoint/model.safetensors", "give checkpoint$"),
    ],
)
def test_what_is_no_checkpoint_is_named(folder, monkeypatch, name, cause):
    monkeypatch.chdir(folder.parent)
    (folder.parent / "LIQE.pt").touch()
    with pytest.raises(InputError, match=cause):
        resolve(name)


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("config.json", "{", "config.json is damaged"),
        ("config.json", "[]", "config.json is damaged"),
        ("config.json", '{"model_type": "bert"}', "model type is 'bert'"),
        ("preprocessor_config.json", None, "preprocessor_config.json is missing"),
        ("preprocessor_config.json", "{", "preprocessor_config.json is missing or damaged"),
        ("model.safetensors", None, "model.safetensors is missing"),
    ],
)
def test_a_damaged_checkpoint_is_named(folder, file, content, cause):
    (folder / file).unlink()
    if content:
        (folder / file).write_text(content)
    with pytest.raises(InputError, match=cause):
        load(folder)


def test_a_hub_id_loads(folder, tmp_path):
    with running_hub(tmp_path / "home") as hub:
        hub.repos["model", "tester/tiny"] = Repo(False, {each.name: each.read_bytes() for each in folder.iterdir()})
        assert torch.equal(scores(*load("tester/tiny", device="cpu")), scores(*load(folder, device="cpu")))
        with pytest.raises(InputError, match="tester/other: no such folder, and no model of this id"):
            load("tester/other")


@pytest.mark.parametrize(("cuda", "mps", "chosen"), [(True, True, "cuda"), (False, True, "mps"), (False, False, "cpu")])
def test_the_default_device_is_cuda_then_mps_then_the_cpu(monkeypatch, cuda, mps, chosen):
    for backend, is_there in ((torch.cuda, cuda), (torch.backends.mps, mps), (torch.mps, mps)):
        monkeypatch.setattr(backend, "is_available", lambda is_there=is_there: is_there)
        monkeypatch.setattr(backend, "device_count", lambda is_there=is_there: int(is_there), raising=False)
    assert choose_device(None) == torch.device(chosen)
    assert choose_device(-1) == torch.device("cpu")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"device": "gpu"}, "not a device name"),
        ({"device": "cuda:99"}, "not available"),
        ({"dtype": "int8"}, "not one"),
    ],
)
def test_a_wrong_device_or_precision_is_refused(folder, options, cause):
    with pytest.raises(InputError, match=cause):
        load(folder, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["bfloat16", torch.float16])
def test_lower_precision_moves_scores_a_little_and_keeps_them_float32(tiny_checkpoints, method, dtype):
    exact, rough = (scores(*load(tiny_checkpoints[method], device="cpu", dtype=each)) for each in (None, dtype))
    assert rough.dtype == torch.float32
    assert 0 < (rough - exact).abs().max() < 0.05


@pytest.mark.parametrize("has_instructions", [True, False])
def test_a_precision_that_the_cpu_lacks_gets_a_warning(folder, monkeypatch, caplog, has_instructions):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx512_bf16": has_instructions}, raising=False)
    load(folder, device="cpu", dtype="bfloat16")
    assert ("no bfloat16 instructions" in caplog.text) != has_instructions


def test_loading_prints_nothing(folder, capfd):
    load(folder)
    assert tuple(capfd.readouterr()) == ("", "")
