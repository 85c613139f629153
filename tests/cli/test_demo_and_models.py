import json
import subprocess
import sys
from pathlib import Path

import pytest
from safetensors.numpy import load_file
from sklearn.datasets import load_sample_image

import hf_ciqa
from hf_ciqa.zoo import checkpoints
from tests.support.scoring import run, write_photos


def test_demo_scores_a_photo_and_its_versions(tiny_checkpoints):
    result = run("demo", "--model", tiny_checkpoints["liqe"])
    _, first, *versions = result.stdout.splitlines()
    expected = hf_ciqa.pipeline(tiny_checkpoints["liqe"])(load_sample_image("china.jpg"))["score"]
    assert result.exit_code == 0 and "CC BY" in result.stderr
    assert float(first.split()[0]) == pytest.approx(expected, abs=0.0051)
    assert [line.split()[-1] for line in versions] == ["blurred"] * 2 + ["noisy"] * 2 + ["compressed"] * 2


def test_models_leads_with_one_checkpoint_for_each_need():
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in run("models").stdout.splitlines()]
    rows = {cells[0]: cells[2:] for cells in lines if cells and not cells[0].startswith("-")}
    recommended = ["liqe-small", "liqe-base", "liqe-dino-open", "lwf-kg-dino", "sfuda-r18"]
    assert list(rows)[:7] == ["Recommended", *recommended, "Other"] and set(checkpoints.ZOO_NAMES) < set(rows)
    assert rows["Recommended"] == ["CLIVE", "BIQ2021", "AGIQA-3K", "Size", "Images/s"]
    assert rows["sfuda-r18"][:4] == ["0.775", "0.862", "0.676 †", "25 MB"]
    assert not any("–" in rows[name] for name in recommended)


def test_models_as_json_gives_what_a_checkpoint_stores():
    entries = json.loads(run("models", "--format=json").stdout)
    entry, folder = next(each for each in entries if each["name"] == "liqe-r18"), Path(hf_ciqa.checkpoint("liqe-r18"))
    clive = json.loads((folder / "results.json").read_text())["final"]["clive"]
    assert (entry["split"], entry["results"]["clive"]) == ("test", {"srcc": clive["srcc"], "n": 233})
    assert entry["weights_bytes"] == sum(each.nbytes for each in load_file(folder / "model.safetensors").values())
    assert entry["images_per_second"] > entries[0]["images_per_second"] and not entry["recommended"]
    assert {each["name"]: each["description"] for each in entries} == hf_ciqa.list_models()
    assert [entry["name"] for entry in entries if entry["shipped"]] == list(checkpoints.ZOO_NAMES)
    assert [entry["name"] for entry in entries if entry["default"]] == ["liqe-small"]


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "hf_ciqa", *map(str, arguments)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["models"]])
def test_help_and_models_import_nothing_slow(arguments):
    modules = imported_by(*arguments)
    assert "typer" in modules and not modules & {"torch", "transformers", "numpy", "datasets"}


def test_score_imports_only_what_scoring_needs(tiny_checkpoints, tmp_path):
    modules = imported_by("score", *write_photos(tmp_path, 1), "--model", tiny_checkpoints["liqe"])
    assert "torch" in modules and not modules & {"transformers.pipelines.base", "datasets", "matplotlib"}
