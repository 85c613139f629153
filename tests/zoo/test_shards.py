"""A checkpoint in shards serves wherever one in a single file does."""

import json
import shutil
from pathlib import Path

import pytest

import hf_ciqa
from hf_ciqa.hub.saved_checkpoint import weights_digest
from hf_ciqa.zoo.loading import load
from hf_ciqa.zoo.pack import pack
from hf_ciqa.zoo.packed import read_packed
from tests.support.datasets import write_csv
from tests.support.hub_server import USER, running_hub
from tests.support.models import KINDS
from tests.support.scoring import rows_in, run, write_photos

INDEX = "model.safetensors.index.json"


@pytest.fixture
def saved(tiny_checkpoints, tmp_path):
    def save(kind, place="shards", size="10KB", **options):
        model, processor = load(tiny_checkpoints[kind], device="cpu")
        folder = tmp_path / place / "model"
        model.save_pretrained(folder, max_shard_size=size, **options)
        processor.save_pretrained(folder)
        return folder

    return save


def shards(folder):
    return sorted(folder.glob("model-*.safetensors"))


@pytest.mark.parametrize("half", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_shards_give_the_rows_and_digests_of_one_file(saved, tmp_path, kind, half):
    sharded, whole = saved(kind, half=half), saved(kind, "whole", "1GB", half=half)
    [picture] = write_photos(tmp_path / "photos", 1)
    first, second = (
        rows_in(run("score", picture, "--model", each, "--format=jsonl").stdout) for each in (sharded, whole)
    )
    assert len(shards(sharded)) > 1 and first[0]["model"] == second[0]["model"]
    assert first[0]["score"] == pytest.approx(second[0]["score"], abs=2e-4)
    assert weights_digest(sharded) == weights_digest(whole)


def test_saving_over_a_checkpoint_leaves_none_of_its_weights(saved):
    saved("liqa", size="1GB")
    folder = saved("liqa")
    assert shards(folder) and not (folder / "model.safetensors").exists()
    saved("liqa", size="1GB")
    assert not shards(folder) and not (folder / INDEX).exists()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: shards(folder)[1].unlink(), r"the shard model-00002-of-\d+\.safetensors is missing"),
        (lambda folder: shards(folder)[1].write_bytes(b"cut"), r"model-00002-of-\d+\.safetensors: truncated"),
        (lambda folder: (folder / INDEX).write_text("[]"), r"index\.json: damaged"),
        (
            lambda folder: (folder / INDEX).write_text(
                json.dumps({"metadata": {}, "weight_map": {"images": "strategy.safetensors"}})
            ),
            "other files than the model's shards",
        ),
    ],
)
def test_a_fault_in_the_shards_is_named(saved, damage, cause):
    folder = saved("liqa")
    damage(folder)
    for use in (load, lambda each: hf_ciqa.upload(each, namespace=USER)):
        with pytest.raises(hf_ciqa.InputError, match=cause):
            use(folder)


def test_shards_replace_one_file_on_the_hub_and_score_from_there(saved, tmp_path):
    sharded, whole = saved("liqa"), saved("liqa", "whole", "1GB")
    [picture] = write_photos(tmp_path / "photos", 1)
    shutil.copy(shards(sharded)[0], sharded / "model-old.safetensors")
    with running_hub(tmp_path / "home") as hub:
        for folder in (whole, sharded):
            hf_ciqa.upload(folder, namespace=USER, push=True, space=True)
        [row] = rows_in(run("score", picture, "--model", f"{USER}/model", "--format=jsonl").stdout)
    assert row["score"] == pytest.approx(hf_ciqa.pipeline(whole)(picture)["score"], abs=2e-4)
    for repo in hub.repos.values():
        weights = {Path(name).name for name in repo.files if ".safetensors" in name}
        assert weights == {INDEX, *(each.name for each in shards(sharded) if "old" not in each.name)}


def test_shards_pack_as_one_file(saved, tmp_path):
    pack("tiny", saved("sfuda"), tmp_path, {})
    whole = saved("sfuda", "whole", "1GB") / "model.safetensors"
    assert b"".join(read_packed(tmp_path / "tiny").weight_blocks()) == whole.read_bytes()


def test_learn_starts_from_shards(saved, tmp_path):
    pictures = write_photos(tmp_path / "photos", 50)
    write_csv(tmp_path / "mine.csv", [["image", "mos"], *([each, 1 + n % 5] for n, each in enumerate(pictures))])
    hf_ciqa.learn(tmp_path / "mine.csv", tmp_path / "taught", model=saved("lwf_kg"))
    assert hf_ciqa.pipeline(tmp_path / "taught").model.config.tasks == ["first", "second", "mine"]
