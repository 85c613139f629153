"""A tower is fetched once, alone, and whole."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from huggingface_hub import constants

import hf_ciqa
from hf_ciqa.hub.saved_checkpoint import weights_digest
from hf_ciqa.zoo import checkpoints
from hf_ciqa.zoo.downloads import DOWNLOADS, SIGLIP_REVISION, downloaded_tensors
from hf_ciqa.zoo.pack import pack
from hf_ciqa.zoo.text_tower import as_float32
from tests.support.models import tiny_model, tiny_processor_for

TOWER = "siglip2-image"


def assert_is_the_tower(tensors, server):
    expected = server.model.vision_model.state_dict()
    assert tensors.keys() == expected.keys()
    assert all(torch.equal(as_float32(each), expected[name]) for name, each in tensors.items())


def needed_bytes():
    return DOWNLOADS[TOWER].header_size + DOWNLOADS[TOWER].size


def test_only_the_towers_bytes_are_fetched_at_the_pinned_revision_and_only_once(siglip, caplog, capsys, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_PROGRESS_BARS", None)
    for _ in range(2):
        assert_is_the_tower(downloaded_tensors(TOWER), siglip)
    assert siglip.sent == needed_bytes() < 0.7 * len(siglip.files["model.safetensors"])
    assert siglip.paths == [f"/google/siglip2-base-patch16-224/resolve/{SIGLIP_REVISION}/model.safetensors"] * 2
    assert caplog.text.count("Downloading SigLIP 2's image tower (0 MB)") == 1 and "100%" in capsys.readouterr().err


def test_a_server_without_ranges_gives_the_same_tower(siglip):
    siglip.ranges = False
    assert_is_the_tower(downloaded_tensors(TOWER), siglip)


def test_a_cut_download_goes_on_where_it_stopped(siglip):
    siglip.budget = needed_bytes() - 1000
    with pytest.raises(hf_ciqa.InputError, match="the download stopped"):
        downloaded_tensors(TOWER)
    siglip.budget, siglip.sent = None, 0
    assert_is_the_tower(downloaded_tensors(TOWER), siglip)
    assert siglip.sent == DOWNLOADS[TOWER].header_size + 1000


def test_those_who_ask_at_once_share_one_download(siglip):
    with ThreadPoolExecutor(3) as pool:  # Each takes the lock on the file as another process would.
        for tensors in pool.map(downloaded_tensors, [TOWER] * 3):
            assert_is_the_tower(tensors, siglip)
    assert siglip.sent == needed_bytes()


def test_other_bytes_are_refused_and_a_damaged_copy_is_fetched_again(siglip):
    sound = siglip.files["model.safetensors"]
    for wrong in (sound[:-4] + b"\1\2\3\4", bytes(len(sound))):
        siglip.files["model.safetensors"] = wrong
        with pytest.raises(hf_ciqa.InputError, match="not the published file"):
            downloaded_tensors(TOWER)
    siglip.files["model.safetensors"] = sound
    next(iter(downloaded_tensors(TOWER).values())).file.write_bytes(b"damaged")
    assert_is_the_tower(downloaded_tensors(TOWER), siglip)


def test_offline_the_error_says_what_to_fetch_and_that_then_serves(siglip, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    advice = f"`hf download google/siglip2-base-patch16-224 model.safetensors --revision {SIGLIP_REVISION}`"
    with pytest.raises(hf_ciqa.InputError, match=advice) as raised:
        hf_ciqa.pipeline("liqe-base")
    assert "\n" not in str(raised.value)
    snapshot = Path(constants.HF_HUB_CACHE, "models--google--siglip2-base-patch16-224/snapshots", SIGLIP_REVISION)
    snapshot.mkdir(parents=True)
    (snapshot / "model.safetensors").write_bytes(siglip.files["model.safetensors"])
    assert_is_the_tower(downloaded_tensors(TOWER), siglip)
    assert not siglip.paths


def test_a_checkpoint_on_a_downloaded_tower_is_whole_and_its_card_needs_no_download(siglip, tmp_path, monkeypatch):
    model, folder, zoo = tiny_model("liqe_siglip"), tmp_path / "trained", tmp_path / "zoo"
    model.visual.load_state_dict(siglip.model.vision_model.state_dict())
    model.save_pretrained(folder, half=True)
    tiny_processor_for("liqe_siglip").save_pretrained(folder)
    zoo.mkdir()
    pack("liqe-base", folder, zoo, {}, {TOWER: "visual."})
    assert b"visual." not in (zoo / "liqe-base/own.safetensors").read_bytes()

    monkeypatch.setattr(checkpoints, "ZOO", zoo)
    monkeypatch.setattr(constants, "HF_ASSETS_CACHE", str(tmp_path / "another machine"))
    siglip.sent = 0
    assert weights_digest(zoo / "liqe-base") == weights_digest(folder) and not siglip.sent
    made = Path(hf_ciqa.checkpoint("liqe-base"), "model.safetensors")
    assert made.read_bytes() == (folder / "model.safetensors").read_bytes()
