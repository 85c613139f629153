"""Packing shares what is equal, and loses no byte."""

import json

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from hf_ciqa import InputError
from hf_ciqa.zoo import checkpoints
from hf_ciqa.zoo.pack import main, pack
from hf_ciqa.zoo.packed import CONFIGS, read_packed


def trunk(prefix, seed):
    random = np.random.default_rng(seed)
    return {f"{prefix}.{layer}.weight": random.normal(size=(8, 8)).astype(np.float16) for layer in range(3)}


def unpacked(folder):
    return b"".join(read_packed(folder).weight_blocks())


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def trained(tmp_path):
    def write(name, tensors):
        folder = tmp_path / name
        folder.mkdir()
        save_file(tensors, folder / "model.safetensors", metadata={"format": "pt"})
        for file in (*CONFIGS, "strategy.safetensors"):
            (folder / file).write_text("{}")
        return folder

    return write


@pytest.fixture
def zoo(tmp_path, trained):
    (tmp_path / "zoo").mkdir()
    first = trained("first", trunk("visual.trunk", 0) | trunk("detail.trunk", 1) | trunk("head", 2))
    pack("first", first, tmp_path / "zoo", {"large": "visual.trunk", "small": "detail.trunk."})
    return tmp_path / "zoo"


def test_backbones_are_found_under_any_prefix_and_in_part(zoo, trained):
    own = {"backbone.0.weight": np.ones((8, 8), np.float16), "bias": np.ones(3, np.float32)}
    second = trained("second", trunk("tower", 0) | trunk("backbone", 1) | own)
    sizes = pack("second", second, zoo, {})
    assert sizes == {"backbones/large": 3 * 128, "backbones/small": 2 * 128, "second/own.safetensors": 128 + 12}
    assert load_file(zoo / "second/own.safetensors").keys() == own.keys()
    assert {path.name for path in (zoo / "second").iterdir()} == {*CONFIGS, "own.safetensors", "packed.json"}
    for name in ("first", "second"):
        assert unpacked(zoo / name) == (zoo.parent / name / "model.safetensors").read_bytes()


def test_packing_again_changes_no_file(zoo):
    before = files(zoo)
    pack("first", zoo.parent / "first", zoo, {"large": "visual.trunk"})
    assert files(zoo) == before


@pytest.mark.parametrize(
    ("name", "backbones", "cause"),
    [
        ("second", {"large": "tower"}, "stored with other values"),
        ("second", {"new": "towers"}, "no tensor's name starts with towers."),
        ("backbones", {}, "cannot be a name"),
        ("../up", {}, "cannot be a name"),
    ],
)
def test_a_refused_checkpoint_leaves_the_zoo_as_it_was(zoo, trained, name, backbones, cause):
    before = files(zoo)
    with pytest.raises(InputError, match=cause):
        pack(name, trained("second", trunk("tower", 5)), zoo, backbones)
    assert files(zoo) == before


@pytest.mark.parametrize("damage", [lambda content: content[:-1], lambda content: content[:-2] + b"\1\2"])
@pytest.mark.parametrize("file", ["backbones/small.safetensors", "first/own.safetensors", "first/packed.json"])
def test_a_damaged_installation_is_named(zoo, file, damage):
    (zoo / file).write_bytes(damage((zoo / file).read_bytes().rstrip(b"\n")))
    with pytest.raises(InputError, match="install hf-ciqa again"):
        unpacked(zoo / "first")


def test_the_command_packs_and_says_what_is_left_to_do(zoo, trained, monkeypatch, capsys):
    monkeypatch.setattr(checkpoints, "ZOO", zoo)
    main(["second", str(trained("second", trunk("tower", 5) | trunk("head", 6))), "--backbone", "third=tower"])
    assert list(json.loads((zoo / "second/packed.json").read_text())["shared"]) == ["third"]
    assert "Give second an entry in" in capsys.readouterr().out
    with pytest.raises(SystemExit, match=r"config\.json is missing"):
        main(["fourth", str(zoo)])
