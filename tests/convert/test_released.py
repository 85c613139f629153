import re
import shlex
from pathlib import Path

import pytest
from huggingface_hub import constants

import hf_ciqa
from benchmarks.stand_ins import photo, save_as_pyiqa
from hf_ciqa.zoo.names import resolve
from tests.convert.test_liqe import PYIQA, pyiqa_scores
from tests.support.hub_server import Repo, running_hub

REPOSITORY = ("model", "chaofengc/IQA-PyTorch-Weights")


@pytest.fixture
def hub(tmp_path, monkeypatch):
    monkeypatch.setattr(constants, "HF_ASSETS_CACHE", str(tmp_path / "my assets"))
    with running_hub(tmp_path / "home") as server:
        yield server


@pytest.mark.parametrize(
    ("name", "file", "prompts"), [("liqe-mix", "liqe_mix.pt", 495), ("liqe-koniq", "liqe_koniq.pt", 5)]
)
def test_weights_are_downloaded_and_converted_once(hub, tmp_path, small_clip, caplog, name, file, prompts):
    hub.repos[REPOSITORY] = Repo(False, {file: save_as_pyiqa(small_clip, tmp_path / "served").read_bytes()})
    picture = photo(*PYIQA["sizes"][4], 4)
    row = hf_ciqa.pipeline(name)(picture)
    assert row["score"] == pytest.approx(pyiqa_scores("small", prompts)[4], abs=0.001)
    assert ("scene" in row) == (prompts == 495)

    hub.requests.clear()
    assert hf_ciqa.pipeline(name)(picture) == row
    assert hub.requests == []
    assert caplog.text.count("authors' terms") == 1


def test_offline_the_error_gives_a_command_that_works(hub, run, tmp_path, small_clip, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(hf_ciqa.InputError, match=r"IQA-PyTorch-Weights/resolve/main/liqe_koniq\.pt") as raised:
        resolve("liqe-koniq")
    monkeypatch.chdir(tmp_path)
    save_as_pyiqa(small_clip, tmp_path / "liqe_koniq.pt")
    run(*shlex.split(re.search(r"`hf-ciqa (.*)`", str(raised.value))[1]))
    assert Path(resolve("liqe-koniq")).is_relative_to(tmp_path / "my assets")
    assert hub.requests == []


def test_a_bad_download_leaves_no_checkpoint(hub, tmp_path):
    with pytest.raises(hf_ciqa.InputError, match="could not be downloaded"):
        resolve("liqe-mix")
    hub.repos[REPOSITORY] = Repo(False, {"liqe_mix.pt": b"<html>"})
    with pytest.raises(hf_ciqa.InputError, match=r"liqe_mix\.pt: a web page"):
        resolve("liqe-mix")
    assert not list((tmp_path / "my assets").rglob("*.json"))
