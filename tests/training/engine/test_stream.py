"""Resuming, and what a strategy may open."""

import json
import shutil
from pathlib import Path

import pytest
from safetensors.torch import load_file
from typer.testing import CliRunner

from hf_ciqa import InputError, load_dataset
from hf_ciqa.cli.main import app
from hf_ciqa.data.load import image_sources
from hf_ciqa.training.engine import loop
from hf_ciqa.training.inputs.pictures import Pictures
from tests.support.marks import slow
from tests.support.recipes import run

TWO = {"stream": ["live", "csiq"]}
LIQA = TWO | {"options.pseudo_replay.crops": 1}


def weights(folder):
    files = sorted((folder / "model").glob("*.safetensors"))
    return {(file.name, name): each.numpy().tobytes() for file in files for name, each in load_file(file).items()}


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {where: leaf for key, each in items for where, leaf in leaves(each, (*path, key)).items()}


class Killed(BaseException):
    pass


@pytest.mark.parametrize(
    ("config", "changes", "steps_before_the_kill"),
    [
        slow("liqe/paper", {"stream": ["live+clive"], "test_only": [], "phases.network.epochs": 4}, 5),
        slow("lwf_kg/paper", TWO | {"phases.network.epochs": 2, "phases.network.accumulation": 2, "workers": 2}, 11),
        ("lwf_kg/paper", TWO | {"strategy": "si"}, 7),
        slow("lwf_kg/paper", TWO | {"strategy": "icarl", "phases.network.select": "last"}, 7),
        slow("liqa/paper", LIQA, 9),
        slow("sfuda/paper-sequence", TWO | {"options.adapt.pseudo_labels": 0.3}, 3),
    ],
)
def test_a_run_killed_in_mid_task_resumes_to_the_same_weights(
    root, tmp_path, monkeypatch, config, changes, steps_before_the_kill
):
    step, taken, limit = loop.take_step, [], None

    def counted(*arguments):
        if len(taken) == limit:
            raise Killed
        taken.append(1)
        return step(*arguments)

    monkeypatch.setattr(loop, "take_step", counted)
    changes = changes | {"save_seconds": 0}
    whole, total = run(config, root, tmp_path / "whole", changes), len(taken)
    taken.clear()
    limit = steps_before_the_kill
    with pytest.raises(Killed):
        run(config, root, tmp_path / "cut", changes)
    limit = None
    resumed = run(config, root, tmp_path / "cut", changes)
    assert len(taken) == total
    assert weights(tmp_path / "cut") == weights(tmp_path / "whole")
    # SciPy's fit of PLCC's curve does not always end on the same last digits.
    assert leaves(resumed["readouts"]) == pytest.approx(leaves(whole["readouts"]), abs=1e-5)


def test_a_folder_with_another_run_or_other_files_is_left_alone(root, tmp_path):
    run("sfuda/paper-sequence", root, tmp_path / "run", {"stream": ["live"]})
    before = weights(tmp_path / "run")
    with pytest.raises(InputError, match=r"other settings \(seed\)"):
        run("sfuda/paper-sequence", root, tmp_path / "run", {"stream": ["live"], "seed": 1})
    with pytest.raises(InputError, match="never overwritten"):
        run("sfuda/paper-sequence", root, tmp_path / "run" / "model", {"stream": ["live"]})
    assert weights(tmp_path / "run") == before


@pytest.mark.parametrize(
    ("config", "strategy", "opens_them"),
    [
        *(slow("lwf_kg/paper", name, False) for name in ("fine_tune", "lwf", "ewc", "si", "mas")),
        ("lwf_kg/paper", "replay", False),
        slow("liqa/paper", "pseudo_replay", False),
        slow("sfuda/paper-sequence", "adapt", False),
        ("liqa/paper", "joint", True),
    ],
)
def test_only_joint_training_asks_for_an_earlier_tasks_training_files(
    root, tmp_path, monkeypatch, config, strategy, opens_them
):
    asked, resized = set(), Pictures.resized

    def watched(self, examples):
        if (tmp_path / "task-1").exists():
            asked.update(each.source for each in examples)
        return resized(self, examples)

    monkeypatch.setattr(Pictures, "resized", watched)
    changes = LIQA | {"strategy": strategy, "options.ewc.samples": 2, "options.mas.samples": 2}
    run(config, root, tmp_path, changes | {"data.splits": None, "data.protocol": "70/10/20"})
    earlier, later = (set(image_sources(load_dataset(name, root)["train"])) for name in TWO["stream"])
    assert asked & later
    assert bool(asked & earlier) == opens_them


def test_learning_goes_on_from_a_checkpoint_once_the_old_images_are_gone(root, tmp_path):
    copy, changes = Path(shutil.copytree(root, tmp_path / "sets")), {"strategy": "replay", "options.replay.budget": 20}
    run("lwf_kg/paper", copy, tmp_path / "first", changes | {"stream": ["live"]})
    shutil.rmtree(copy / "databaserelease2")
    run(
        "lwf_kg/paper",
        copy,
        tmp_path / "second",
        changes | {"stream": ["csiq"], "start": str(tmp_path / "first/model")},
    )
    index = json.loads(load_file(tmp_path / "second/model/strategy.safetensors")["memory/index"].numpy().tobytes())
    assert {each["task"]: len(each["rows"]) for each in index} == {"live": 10, "csiq": 10}


def test_an_unreadable_image_is_named_and_training_goes_on(root, tmp_path, caplog):
    copy = Path(shutil.copytree(root, tmp_path / "sets"))
    parts = load_dataset("bid", copy, splits=copy / "liqe-splits")
    broken = [Path(image_sources(parts[part])[0]) for part in ("train", "test")]
    for file in broken:
        file.write_bytes(b"")
    results = run("lwf_kg/paper", copy, tmp_path / "run", {"stream": ["clive", "bid"]})
    assert results["final"]["bid"]["n"] == results["final"]["bid"]["listed"] - 1
    assert all(file.name in caplog.text for file in broken)


def test_stored_features_give_the_same_run_without_opening_an_image(root, tmp_path, monkeypatch):
    changes = LIQA | {
        "phases.network.cached": True,
        "options.pseudo_replay.crops": 0,
        "feature_cache": str(tmp_path / "f"),
    }
    run("liqa/paper", root, tmp_path / "first", changes)
    monkeypatch.setattr(Pictures, "_read", lambda *_: pytest.fail("an image was opened"))
    run("liqa/paper", root, tmp_path / "second", changes)
    assert weights(tmp_path / "first") == weights(tmp_path / "second")


def test_compare_puts_runs_side_by_side(root, tmp_path):
    results = run("lwf_kg/baselines", root, tmp_path, TWO | {"only": ["mh-cl", "sl"], "readouts": []})
    rows = json.loads(CliRunner().invoke(app, ["compare", str(tmp_path), "--format", "json"]).stdout)
    assert [row["run"] for row in rows] == ["mh-cl", "sl"]
    assert rows[1]["mSI"] == results["sl"]["readouts"]["model"]["indices"]["mSI"]
    assert f"{rows[0]['csiq']:.3f}" in CliRunner().invoke(app, ["compare", str(tmp_path / "mh-cl")]).stdout
    refused = CliRunner().invoke(app, ["compare", str(tmp_path / "sl" / "scores")])
    assert (refused.exit_code, "no results.json" in refused.stderr) == (2, True)
