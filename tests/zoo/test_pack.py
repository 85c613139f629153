"""Packing shares what is equal, and loses no byte."""

import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from safetensors.numpy import load_file, save_file

from hf_ciqa import InputError
from hf_ciqa.zoo import checkpoints
from hf_ciqa.zoo.adapters import ADAPTERS, merged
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


@given(*(arrays(np.float16, shape, elements=st.floats(-1, 1, width=16)) for shape in ((2, 3), (16, 3), (2, 16))))
def test_a_merge_is_the_exact_sum_rounded_whatever_the_order_of_its_terms(weight, down, up):
    exact = np.vectorize(lambda each: Fraction(float(each)), [object])
    expected = (exact(weight) + exact(up) @ exact(down)).astype(np.float64).astype(np.float32).astype(np.float16)
    assert np.array_equal(merged(weight, down, up), expected)
    assert merged(weight, down[::-1], up[:, ::-1]).tobytes() == merged(weight, down, up).tobytes()


@pytest.fixture
def tuned(zoo, trained):
    tensors = load_file(zoo.parent / "first/model.safetensors")
    down, up = np.full((1, 8), 0.5, np.float16), np.ones((8, 1), np.float16)
    tensors["visual.trunk.1.weight"] += np.float16(0.5)
    folder = trained("tuned", tensors | {"head.0.weight": np.zeros((8, 8), np.float16)})
    save_file({"visual.trunk.1.lora_A.weight": down, "visual.trunk.1.lora_B.weight": up}, folder / ADAPTERS)
    return folder


def test_a_tuned_checkpoint_stores_only_its_adapters_and_what_else_changed(zoo, tuned):
    pack("tuned", tuned, zoo, {}, {"first": ""})
    assert load_file(zoo / "tuned/own.safetensors").keys() == {*load_file(tuned / ADAPTERS), "head.0.weight"}
    assert unpacked(zoo / "tuned") == (tuned / "model.safetensors").read_bytes()


def test_adapters_that_do_not_give_the_weights_are_refused(zoo, tuned):
    save_file({name: 2 * each for name, each in load_file(tuned / ADAPTERS).items()}, tuned / ADAPTERS)
    with pytest.raises(InputError, match="does not lead from the base"):
        pack("tuned", tuned, zoo, {}, {"first": ""})
