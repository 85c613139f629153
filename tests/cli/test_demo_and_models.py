import json
import subprocess
import sys

import pytest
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


def test_models_gives_the_figures_that_a_checkpoint_stores(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "ZOO", tmp_path)
    for name in checkpoints.ZOO_NAMES:
        (tmp_path / name).mkdir()
    results = {"format_version": 1, "split": "test", "final": {"clive": {"srcc": 0.12345, "n": 1233}}}
    (tmp_path / "liqe-r18" / "results.json").write_text(json.dumps(results))
    shown = run("models").stdout
    assert "SRCC on the test split: clive 0.123 (n=1,233)" in shown
    assert "LIQE's method on a small backbone, not the authors' model" in shown
    entries = json.loads(run("models", "--format=json").stdout)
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
