"""A run's headline figures, and their spread over repeats. This imports nothing slow, for `hf-ciqa compare`."""

import statistics
from collections.abc import Sequence
from typing import Any

_SPREAD: dict[str, Any] = {"median": statistics.median, "mean": statistics.fmean, "std": statistics.pstdev}
_LABELS = ("scene", "distortion")


def papers_statistic(method: str) -> str:
    """LIQE's tables give the median over splits, and the other papers' the mean over runs."""
    return "median" if method == "liqe" else "mean"


def _set_figures(figures: dict[str, Any]) -> dict[str, Any]:
    accuracies = {f"{kind}_accuracy": figures[kind]["accuracy"] for kind in _LABELS if kind in figures}
    return {key: figures.get(key) for key in ("n", "srcc", "plcc")} | accuracies


def headlines(run: dict[str, Any]) -> dict[str, Any]:
    """`indices` hold one number each, and `curves` one for each task. `accuracy` is LIQE's Table 5."""
    sets = {key: {name: _set_figures(each) for name, each in run.get(key, {}).items()} for key in ("before", "final")}
    learned = [each for each in run.get("final", {}).values() if each.get("trained") == "rated"]
    accuracies = {kind: [each[kind]["accuracy"] for each in learned if kind in each] for kind in _LABELS}
    readouts = {
        name: {
            "by_set": each["by_set"][-1],
            "plcc": each.get("plcc", {}),
            "mean_srcc": each.get("mean_srcc"),
            "indices": {key: value for key, value in each.get("indices", {}).items() if not isinstance(value, list)},
            "curves": {key: value for key, value in each.get("indices", {}).items() if isinstance(value, list)},
        }
        for name, each in run.get("readouts", {}).items()
    }
    accuracy = {kind: statistics.fmean(values) for kind, values in accuracies.items() if values}
    return sets | {"accuracy": accuracy, "readouts": readouts}


def _spread(values: Sequence[Any]) -> Any:
    """The same shape as each value, with statistics in place of numbers. They are None where any run lacks one."""
    if any(isinstance(each, dict) for each in values):
        names = dict.fromkeys(name for each in values for name in each or ())
        return {name: _spread([(each or {}).get(name) for each in values]) for name in names}
    if all(isinstance(each, list) for each in values):
        return [_spread(each) for each in zip(*values, strict=True)]
    return {name: None if None in values else float(of(values)) for name, of in _SPREAD.items()}


def summary_of_repeats(runs: Sequence[dict[str, Any]], statistic: str) -> dict[str, Any]:
    """The median, mean and standard deviation of each headline figure. Tables show `statistic`."""
    described = {name: runs[0][name] for name in ("format_version", "made_by", "command", "split", "tasks")}
    summary = _spread([headlines(run) for run in runs])
    return described | {"repeats": len(runs), "statistic": statistic, "summary": summary}
