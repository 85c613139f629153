"""`hf-ciqa compare`, on results whose figures are known."""

import json

import pytest
from typer.testing import CliRunner

from hf_ciqa.cli.main import app
from hf_ciqa.training.reports.curves import curves_of, plot_curves
from hf_ciqa.training.reports.repeats import papers_statistic, summary_of_repeats
from hf_ciqa.training.reports.tables import read_runs


def one_run(value):
    final = {"n": 9, "srcc": value, "plcc": value / 2, "trained": "rated"}
    curves = {"correlation": [1.0, value], "forgetting": [0.0, 1 - value], "PSI": [1.0, value]}
    readout = {"by_set": [{"a": 1.0}, {"a": value}], "plcc": {"a": value / 2}, "mean_srcc": value, "indices": curves}
    return {
        **{"format_version": 1, "made_by": "recipe", "command": "", "split": "test", "tasks": ["a", "b"]},
        "final": {"a": final | {"scene": {"accuracy": value}}, "b": final | {"scene": {"accuracy": 1.0}}},
        "readouts": {"model": readout, "oracle": readout},
    }


@pytest.fixture
def runs(tmp_path):
    repeats = [one_run(value) for value in (0.1, 0.2, 0.9)]
    found = {name: summary_of_repeats(repeats, papers_statistic(name)) for name in ("liqe", "liqa")}
    for name, results in (found | {"once": one_run(0.7)}).items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "results.json").write_text(json.dumps(results))
    return tmp_path


def compare(*words):
    return CliRunner().invoke(app, ["compare", *map(str, words)])


def column(table, name):
    header, _, *rows = ([cell.strip() for cell in line.split("|")] for line in table.splitlines())
    return [row[header.index(name)].partition(" ±")[0] for row in rows]


@pytest.mark.parametrize(
    ("options", "name", "cells"),
    [
        ([], "a", ["0.400", "0.200", "0.700"]),
        ([], "statistic", ["mean", "median", ""]),
        ([], "scene accuracy", ["0.700", "0.600", "0.850"]),
        (["--statistic", "median"], "mSRCC", ["0.200", "0.200", "0.700"]),
        (["--metric", "plcc"], "a", ["0.200", "0.100", "0.350"]),
    ],
)
def test_each_run_is_shown_by_its_papers_statistic(runs, options, name, cells):
    table = compare(runs, "--readout", "model", *options).stdout
    assert column(table, "run") == ["liqa", "liqe", "once"]
    assert column(table, name) == cells


def test_the_methods_share_a_plot_of_curves_over_their_repeats(runs):
    figure = plot_curves(curves_of(read_runs([runs]), ["model"]))
    correlation, forgetting, _ = ([line.get_ydata()[1] for line in axes.lines] for axes in figure.axes)
    assert (correlation, forgetting) == (pytest.approx([0.4, 0.2, 0.7]), pytest.approx([0.6, 0.8, 0.3]))
    assert [text.get_text() for text in figure.legends[0].texts] == ["liqa model", "liqe model", "once model"]


def test_a_figure_that_one_repeat_lacks_has_no_statistic():
    first, second = one_run(0.5), one_run(0.5)
    del second["final"]["a"]["scene"]
    summary = summary_of_repeats([first, second], "mean")["summary"]["final"]["a"]
    assert (summary["srcc"]["mean"], summary["scene_accuracy"]["mean"]) == (0.5, None)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, ["--readout", "orcale"], "choose from model, oracle"),
        ({}, ["--plot", "curves.txt"], "ends in .png"),
        ({"readouts": {}}, ["--plot", "curves.png"], "nothing to draw"),
        ({"readouts": {"model": {"by_set": []}}}, [], "results.json: its figures are damaged"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, monkeypatch, changes, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results.json").write_text(json.dumps(one_run(0.5) | changes))
    refused = compare(tmp_path, *options)
    assert (refused.exit_code, refused.stderr.count("\n"), message in refused.stderr) == (2, 1, True)
