"""A strategy from outside the package, by its file or its class."""

import json
import runpy

import pytest
from safetensors.torch import load_file

from hf_ciqa import InputError, Strategy, run_recipe
from tests.support.recipes import RECIPES, arguments, without_plots

# Counts its steps in `scratch`, sums them in `state`, and is killed at the step that KILL_AT names.
SOURCE = """
from __future__ import annotations

import os

import torch

from hf_ciqa import Strategy


class WeightDecay(Strategy):
    own_phases = ("polish",)

    weight: float = 0.0
    schedule: str = "flat"

    def start_task(self, task):
        self.scratch["steps"] = torch.tensor(0)
        super().start_task(task)

    def loss(self, features, batch):
        if os.environ.get("KILL_AT") == str(int(self.state.get("steps", 0) + self.scratch["steps"])):
            raise KeyboardInterrupt
        self.scratch["steps"] += 1
        decay = sum(each.square().sum() for each in self.method.head_parameters())
        return super().loss(features, batch) | {"decay": self.weight * decay}

    def phases(self, task):
        yield from super().phases(task)
        if settings := self.phase_settings("polish"):
            yield self.supervised_phase("polish", settings, task, self.method.head_parameters(), self.loss)

    def end_task(self, task):
        self.state["steps"] = self.state.get("steps", 0) + self.scratch["steps"]
        super().end_task(task)
"""


@pytest.fixture
def train(root, tmp_path):
    """Two tasks of two steps each, from a YAML file in a folder of the user's."""
    folder = tmp_path / "liqa"
    folder.mkdir()
    (folder / "weight_decay.py").write_text(SOURCE)

    def run(output, changes=None, *, yaml="strategy: weight_decay.py", **options):
        (folder / "mine.yaml").write_text(f"extends: {RECIPES / 'liqa/paper.yaml'}\n{yaml}")
        changes = {"stream": ["live", "csiq"], "save_seconds": 0, "phases.network.select": "last"} | (changes or {})
        with without_plots():
            return run_recipe("liqa", arguments("liqa/mine", root, tmp_path / output, changes, tmp_path), **options)

    return run


def saved(folder, name):
    return {key: each.tolist() for key, each in load_file(folder / "model" / f"{name}.safetensors").items()}


def test_its_options_count_and_it_resumes_with_its_state_from_a_file_or_a_class(train, tmp_path, monkeypatch):
    options = {"options.weight_decay.weight": 100}
    results = train("whole", options)[""]
    assert results["settings"]["strategy"] == "weight_decay"
    assert str(tmp_path) not in json.dumps(results)
    assert saved(tmp_path / "whole", "strategy") == {"steps": 4}
    train("without")
    assert saved(tmp_path / "without", "model") != saved(tmp_path / "whole", "model")

    own_class = runpy.run_path(str(tmp_path / "liqa/weight_decay.py"), run_name="__main__")["WeightDecay"]
    for name, way in {"file": {}, "class": {"yaml": "", "strategy": own_class}}.items():
        monkeypatch.setenv("KILL_AT", "3")
        with pytest.raises(KeyboardInterrupt):
            train(name, options, **way)
        monkeypatch.setenv("KILL_AT", "2")  # a step that is done, and so must not be taken again
        train(name, options, **way)
        for file in ("model", "strategy"):
            assert saved(tmp_path / name, file) == saved(tmp_path / "whole", file)


def test_it_adds_a_phase_and_goes_on_from_a_checkpoint(train, tmp_path, monkeypatch):
    train("first", {"stream": ["live"], "phases.polish": {"steps_per_epoch": 3, "batch_size": 4}})
    assert saved(tmp_path / "first", "strategy") == {"steps": 5}
    monkeypatch.chdir(tmp_path)
    changes = {"stream": ["csiq"], "start": "first/model", "strategy": "liqa/weight_decay.py"}
    train("second", changes, yaml="")
    assert saved(tmp_path / "second", "strategy") == {"steps": 7}


def test_a_variant_may_leave_it_out(train, tmp_path):
    yaml = "options: {weight_decay: {weight: 1}}\nvariants: {own: {strategy: weight_decay.py}, plain: {strategy: lwf}}"
    results = train("run", {"stream": ["live"], "only": ["plain"]}, yaml=yaml)
    assert results["plain"]["settings"]["strategy"] == "lwf"


@pytest.mark.parametrize(
    ("name", "source", "changes", "cause"),
    [
        ("absent.py", None, {}, "absent.py: no such file"),
        ("empty.py", "from hf_ciqa import Strategy", {}, "one subclass of hf_ciqa.Strategy, not 0"),
        ("two.py", SOURCE + "class Other(Strategy): ...", {}, "one subclass of hf_ciqa.Strategy, not 2"),
        ("ewc.py", SOURCE, {}, "already called 'ewc'"),
        ("bare.py", SOURCE.replace("float = 0.0", "float"), {}, "weight needs a default"),
        ("mine.py", SOURCE, {"options.mine.wieght": 1}, "did you mean 'weight'"),
        ("mine.py", SOURCE, {"phases.polsh.epochs": 1}, "did you mean 'polish'"),
    ],
    ids=["absent", "no class", "two classes", "taken name", "no default", "misspelt option", "misspelt phase"],
)
def test_a_slip_is_named_before_anything_is_written(train, tmp_path, name, source, changes, cause):
    if source:
        (tmp_path / "liqa" / name).write_text(source)
    with pytest.raises(InputError, match=cause):
        train("run", changes, yaml=f"strategy: {name}")
    assert not (tmp_path / "run").exists()


def test_run_recipe_refuses_an_instance_and_an_unknown_method(train):
    with pytest.raises(InputError, match="pass the class itself"):
        train("run", strategy=Strategy())
    with pytest.raises(InputError, match="did you mean 'lwf_kg'"):
        run_recipe("lwf-kg", [])
