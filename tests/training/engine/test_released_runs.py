"""Runs that release 0.1.0 wrote: `cut` was killed before its last step, and `whole` is how it would have ended."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from typer.testing import CliRunner

from hf_ciqa import InputError, run_recipe
from hf_ciqa.cli.main import app
from tests.support.recipes import RECIPES, recorded_steps, without_plots

RELEASED = Path(__file__).parents[1] / "release_0_1_0"


@pytest.fixture(autouse=True)
def _among_the_runs(root, tmp_path, monkeypatch):
    with zipfile.ZipFile(RELEASED / "runs.zip") as runs:
        runs.extractall(tmp_path)
    (tmp_path / "sets").symlink_to(root)
    monkeypatch.chdir(tmp_path)


def read(file):
    return json.loads(Path(file).read_text())


def resume(*more, recipes=RECIPES):
    with without_plots():
        return run_recipe("lwf_kg", ["--config", recipes / "lwf_kg/paper.yaml", *read("arguments.json"), *more])[""]


@pytest.mark.parametrize("recipes", [RELEASED / "recipes", RECIPES], ids=["released", "present"])
def test_a_cut_run_ends_as_it_would_have(recipes):
    with recorded_steps() as steps:
        results = resume(recipes=recipes)
    assert [(step.task, step.phase) for step in steps] == [(2, "network")]
    ours, theirs = (read(f"{name}/scores/task-2.json")["scores"]["model"] for name in ("cut", "whole"))
    for name, (scores, _) in theirs.items():
        np.testing.assert_allclose(ours[name][0], scores, atol=1e-3)
    assert ("future" in results["readouts"]["model"]) == (recipes == RECIPES)


def test_a_field_that_a_phase_has_gained_since_is_no_other_setting():
    stored = read("cut/settings.json")
    del stored["settings"]["phases"]["network"]["dropout"]
    Path("cut/settings.json").write_text(json.dumps(stored))
    for change in ("phases.network.period=4", "datasets.unused.synthetic.ladders.train=4"):
        with pytest.raises(InputError, match=rf"other settings \({change.partition('.')[0]}\)"):
            resume(change)
    assert resume()["tasks"] == ["bid", "clive"]


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("scores/task-1.json", '{"format_version": 2, "scores": {}}', "format 2 is newer"),
        ("scores/task-1.json", '{"format_version": 1, "sco', "not the scores of a run"),
        ("scores/task-1.json", '{"scores": {}}', "not the scores of a run"),
        ("results.json", '{"format_version": 2, "settings": {}}', "format 2 is newer"),
        ("results.json", "[]", "not the results of a run"),
        ("settings.json", '{"format_version": 2}', "format 2 is newer"),
        ("resume/1-network.pt", {"format_version": 2}, "format 2 is newer"),
        ("resume/1-network.pt", {"format_version": 1}, "damaged training state"),
    ],
)
def test_a_newer_or_damaged_file_is_named(file, content, message):
    if isinstance(content, str):
        Path("cut", file).write_text(content)
    else:
        torch.save(content, Path("cut", file))
    with pytest.raises(InputError, match=f"{Path(file).name}: {message}"):
        resume()


def test_released_repeats_of_liqe_are_compared_by_their_median_and_plotted():
    done = CliRunner().invoke(app, ["compare", "repeats", "--plot", "curves.svg"])
    values = [read(f"repeats/run-{number}/results.json")["final"]["clive"]["srcc"] for number in (1, 2, 3)]
    assert f"{np.median(values):.3f} ±" in done.stdout
    assert f"{np.mean(values):.3f} ±" not in done.stdout
    assert "Forgetting index" in Path("curves.svg").read_text()
