"""`checkpoint` gives whole folders, wherever it can write and however many ask."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import pytest
from huggingface_hub import constants
from transformers import AutoModel

import hf_ciqa
from hf_ciqa.zoo.checkpoints import ZOO, ZOO_NAMES, packed_folder
from hf_ciqa.zoo.names import resolve

# `sha256sum` of the releases' files, in this order, as one stream.
STAMPED = ("config.json", "preprocessor_config.json", "model.safetensors")
RELEASED = {
    "liqe-dino": "e48142d160f2995a7e5ec3fe658a8301db6ea364bf5f0030c02cb97650374fd2",
    "liqe-dino-open": "5d22a51191cc4466713fb94ca21cb5608f6f16c31beb98c92a9929268476d0de",
    "lwf-kg-dino": "9c43e214de5409ce5bf3af5dd108d6d02aa74e2dae42b0dad997a50203fb1050",
    "liqa-dino": "2625e0d02531c8c11aec8d636c70c5e2865719abc7c67657c70931351b2bbbd4",
    "sfuda-synthetic": "09743a507edd4cf083dd344d9d360cb1e8023e5e5610b6ca6a47c12e2e958acd",
    "liqe-r18": "d3d316d3423f3ffba7cdef225548df31be8f335551336eb9fe7537a13808c5bd",
    "lwf-kg-r18": "58220984e1d8f14eb6dfb25c5623a4fdaef83685a497222535354c6817ec1f81",
    "liqa-r18": "9c993794ea9f5589935f22b792d682373b6c239090917b26269dbb881ff82ccd",
    "sfuda-r18": "77c6b12ffeb42e280e98c8e43fa08a4986fc9735c2cf389bb0b31778ba626e57",
}


def digest(folder):
    return hashlib.sha256(b"".join(Path(folder, name).read_bytes() for name in STAMPED)).hexdigest()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(constants, "HF_ASSETS_CACHE", str(tmp_path / "assets"))
    return tmp_path / "assets"


@pytest.mark.parametrize("name", RELEASED)
def test_released_checkpoints_keep_their_bytes(name):
    assert digest(hf_ciqa.checkpoint(name)) == RELEASED[name]


@pytest.mark.slow
def test_the_zoo_holds_its_catalog_and_leaves_room_in_the_wheel():
    assert {path.parent.name for path in ZOO.glob("*/packed.json")} == set(ZOO_NAMES)
    assert sum(len(zlib.compress(path.read_bytes(), 1)) for path in ZOO.glob("*/*")) < 100 * 2**20
    assert max(path.stat().st_size for path in ZOO.glob("*/own.safetensors")) < 12e6, "a backbone is not shared"


def test_a_copy_loads_once_the_cache_is_gone(cache, tmp_path):
    copy = shutil.copytree(hf_ciqa.checkpoint("sfuda-r18"), tmp_path / "copy", symlinks=True)
    shutil.rmtree(cache)
    assert isinstance(AutoModel.from_pretrained(copy), hf_ciqa.SfudaModel)
    assert {path.name for path in copy.iterdir()} == {*STAMPED, "results.json", "plot.png", "limits.json"}


def test_changed_files_are_mended_and_others_left_alone():
    folder = Path(hf_ciqa.checkpoint("liqe-r18"))
    with (folder / "model.safetensors").open("r+b") as file:
        file.seek(-4, os.SEEK_END)
        file.write(b"\1\2\3\4")
    (folder / "config.json").unlink()
    (folder / "mine.onnx").write_text("mine")
    untouched = (folder / "plot.png").stat().st_ino
    assert digest(hf_ciqa.checkpoint("liqe-r18")) == RELEASED["liqe-r18"]
    assert (folder / "mine.onnx").read_text() == "mine" and (folder / "plot.png").stat().st_ino == untouched


def test_without_a_cache_one_private_temporary_folder_serves(cache, tmp_path):
    cache.write_text("a file, under which even root cannot write")
    planted = tmp_path / "temporary/hf-ciqa-zoo-0"
    planted.mkdir()
    planted.chmod(0o777)
    folder = Path(hf_ciqa.checkpoint("liqe-r18"))
    assert folder.is_relative_to(tmp_path / "temporary") and not folder.is_relative_to(planted)
    assert digest(folder) == RELEASED["liqe-r18"] and hf_ciqa.checkpoint("liqe-r18") == str(folder)


def test_a_home_that_does_not_exist_is_not_made(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "nobody"))
    monkeypatch.setattr(constants, "HF_ASSETS_CACHE", str(tmp_path / "nobody/.cache"))
    assert Path(hf_ciqa.checkpoint("liqe-r18")).is_relative_to(tmp_path / "temporary")
    assert not (tmp_path / "nobody").exists()


def test_nowhere_to_write_is_one_line(cache, monkeypatch):
    cache.touch()
    monkeypatch.setattr(tempfile, "tempdir", str(cache))
    with pytest.raises(hf_ciqa.InputError, match=r"liqe-r18: .* set HF_HOME"):
        hf_ciqa.checkpoint("liqe-r18")


def test_processes_that_ask_at_once_each_get_the_whole(cache):
    program = f"""
import hashlib, pathlib, hf_ciqa, huggingface_hub.constants
checkpoint = hf_ciqa.checkpoint
print(flush=True)
input()
folder = pathlib.Path(checkpoint("liqa-r18"))
print(hashlib.sha256(b"".join((folder / name).read_bytes() for name in {STAMPED})).hexdigest())
"""
    options = {"env": os.environ | {"HF_ASSETS_CACHE": str(cache)}, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    processes = [subprocess.Popen([sys.executable, "-c", program], text=True, **options) for _ in range(3)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    assert [process.communicate()[0].strip() for process in processes] == [RELEASED["liqa-r18"]] * 3
    assert len(list(cache.rglob("*.safetensors"))) == 1 and not list(cache.rglob(".partial-*"))


def test_the_path_that_the_first_release_gave_still_names_the_model():
    assert resolve(packed_folder("liqa-r18")) == hf_ciqa.checkpoint("liqa-r18")
