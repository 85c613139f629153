import json

import pytest
import torch
from safetensors.torch import load_file
from torch.nn import functional

from hf_ciqa import InputError
from hf_ciqa.convert.scnn import load_scnn, save_scnn
from hf_ciqa.models.scnn import Scnn


def test_the_authors_file_gives_their_features(run, sample_data, tmp_path):
    run("convert", "scnn", sample_data / "scnn.pkl", "--output", tmp_path / "out")
    theirs = torch.load(sample_data / "scnn.pkl", map_location="cpu", weights_only=True)
    expected = crops = torch.randn(1, 3, 48, 64, generator=torch.Generator().manual_seed(0))
    for index, stride in zip(range(0, 27, 3), (1, 2, 1, 2, 1, 2, 1, 1, 2), strict=True):
        convolution = [theirs[f"module.features.{index}.{name}"] for name in ("weight", "bias")]
        norm = [theirs[f"module.features.{index + 1}.{n}"] for n in ("running_mean", "running_var", "weight", "bias")]
        expected = functional.batch_norm(functional.conv2d(expected, *convolution, stride, 1), *norm).relu()
    torch.testing.assert_close(load_scnn(tmp_path / "out")(crops)[-1], expected, atol=1e-4, rtol=1e-4)
    assert "531,120 parameters" in (tmp_path / "out/README.md").read_text()


def test_a_folder_holds_the_state_dict_and_its_widths(tmp_path):
    scnn = Scnn(list(range(2, 11))).to(memory_format=torch.channels_last)
    save_scnn(scnn, tmp_path)
    config = json.loads((tmp_path / "config.json").read_text())
    assert config == {"format_version": 1, "model_type": "scnn", "widths": list(range(2, 11))}
    for state in (load_file(tmp_path / "model.safetensors"), load_scnn(tmp_path).state_dict()):
        torch.testing.assert_close(dict(state), dict(scnn.state_dict()), atol=0, rtol=0)


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("config.json", '{"format_version": 2, "model_type": "scnn"}', "newer"),
        ("config.json", '{"format_version": 1, "model_type": "liqe"}', "a liqe model"),
        ("config.json", "{", "not an S-CNN's config"),
        ("model.safetensors", "half", "truncated"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, file, content, cause):
    save_scnn(Scnn([2] * 9), tmp_path)
    (tmp_path / file).write_text(content)
    with pytest.raises(InputError, match=cause):
        load_scnn(tmp_path)


@pytest.mark.parametrize(("name", "cause"), [("module.features.2.weight", "UNIQUE"), ("fc.weight", "not an S-CNN")])
def test_other_networks_are_refused(refusal, tmp_path, name, cause):
    torch.save({name: torch.ones(48, 48, 3, 3)}, tmp_path / "scnn.pkl")
    assert cause in refusal("convert", "scnn", tmp_path / "scnn.pkl", "--output", tmp_path / "out")
