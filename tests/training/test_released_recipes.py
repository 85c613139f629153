"""Users' copies of release 0.1.0's scripts and YAML files keep working. Those in `release_0_1_0/` never change."""

import json
import runpy
import sys
from pathlib import Path

import pytest

from hf_ciqa.training.config.parsing import read_settings
from hf_ciqa.training.methods import new_method
from hf_ciqa.training.recipe import variants_of
from hf_ciqa.training.strategies import new_strategy
from tests.support.marks import slow_except
from tests.support.recipes import RECIPES, arguments, without_plots

RELEASED = Path(__file__).parent / "release_0_1_0" / "recipes"


def run_script(script, words, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script), *map(str, words)])
    with without_plots():
        runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("method", slow_except(["liqe", "lwf_kg", "liqa", "sfuda"], "liqe", "sfuda"))
def test_every_setting_of_every_file_is_still_known(method):
    files = sorted((RELEASED / method).glob("*.yaml"))
    assert files
    for file in files:
        for settings in variants_of(read_settings(file), {}).values():
            assert vars(new_method(method, settings)).items() >= settings.method.items()
            assert vars(new_strategy(settings)).items() >= settings.options.get(settings.strategy, {}).items()


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        ("liqe/paper", {"test_only": []}),
        ("lwf_kg/paper", {"readouts": []}),
        ("liqa/paper", {"strategy": "fine_tune"}),
        ("sfuda/paper-sequence", {}),
        ("scnn/paper", {"stream": ["clive"], "method.least_rating": 1}),
    ],
)
def test_a_released_script_trains_from_a_released_file(root, tmp_path, monkeypatch, config, changes):
    words = arguments(config, root, tmp_path, {"stream": ["live"]} | changes, RELEASED)
    run_script((RELEASED / config).with_name("train.py"), words, monkeypatch)
    assert json.loads((tmp_path / "results.json").read_text())["made_by"] == "recipe"
    assert (tmp_path / "model" / "model.safetensors").is_file()


def test_both_versions_of_fit_votes_print_the_same_table(tmp_path, monkeypatch, capsys):
    (tmp_path / "votes.csv").write_text("c1,c2,c3,c4,c5\n0,1,2,1,0\n0,0,1,5,4\n")
    printed = []
    for recipes in (RELEASED, RECIPES):
        run_script(recipes / "sfuda/fit_votes.py", [tmp_path / "votes.csv"], monkeypatch)
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert "| all         | 2 " in printed[0]


@pytest.mark.parametrize("recipes", [RELEASED, RECIPES], ids=["released", "present"])
def test_a_script_reports_bad_input_in_one_line(recipes, monkeypatch, capsys):
    with pytest.raises(SystemExit, match="2"):
        run_script(recipes / "liqa/train.py", ["--config", recipes / "liqa/paper.yaml", "sed=1"], monkeypatch)
    assert capsys.readouterr().err.endswith("did you mean 'seed'?\n")
