"""Runs as Markdown tables. This imports nothing slow, for `hf-ciqa compare`."""

import json
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...files import StrPath
from ...markdown import grid
from ...models.errors import InputError, check_format_version
from .repeats import headlines, papers_statistic, summary_of_repeats

FORMAT_VERSION = 1
_INDICES = {"mPI": "mPI", "mSI": "mSI", "mPSI": "mPSI", "mean_correlation": "C", "mean_forgetting": "F"}
Labelled = tuple[str, dict[str, Any]]


def _cell(value: Any, decimals: int, statistic: str = "mean") -> str:
    if isinstance(value, dict):
        return "" if value[statistic] is None else f"{value[statistic]:.3f} ± {value['std']:.3f}"
    return "" if value is None else f"{value:.{decimals}f}" if isinstance(value, float) else str(value)


def markdown(rows: Sequence[dict[str, Any]], decimals: int = 3) -> str:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[_cell(row.get(name), decimals, row.get("statistic", "mean")) for name in columns] for row in rows]
    return grid(columns, cells, aligned=True) + "\n"


def _read(path: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """A run, or each of the variants in a folder."""
    files = [path] if path.is_file() else [*path.glob("results.json")] or sorted(path.glob("*/results.json"))
    if not files:
        raise InputError(f"{path}: holds no results.json of a finished run")
    for file in files:
        try:
            results = json.loads(file.read_bytes())
            version = int(results["format_version"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{file}: not the results of a run") from error
        check_format_version(version, FORMAT_VERSION, file)
        if not results.keys() & {"summary", "readouts", "final"}:
            raise InputError(f"{file}: holds no figures")
        try:
            if "summary" in results and "statistic" not in results:
                results = _summarised_again(file, results)
            markdown(result_rows("", results))
        except (KeyError, IndexError, TypeError, AttributeError) as error:
            raise InputError(f"{file}: its figures are damaged") from error
        yield file.parent if file.name == "results.json" else file.with_suffix(""), results


def _summarised_again(file: Path, released: dict[str, Any]) -> dict[str, Any]:
    """A summary of release 0.1.0 names no statistic, and leaves the curves to its runs."""
    statistic = papers_statistic(str(released.get("command")).partition("recipes/")[2].partition("/")[0])
    files = [file.parent / f"run-{number + 1}" / "results.json" for number in range(released["repeats"])]
    if all(each.is_file() for each in files):
        return summary_of_repeats([results for each in files for _, results in _read(each)], statistic)
    return released | {"statistic": statistic}


def read_runs(paths: Sequence[StrPath], statistic: str | None = None) -> list[Labelled]:
    """Each run's results under its name. `statistic` overrules the papers' for repeats."""
    runs = [run for path in paths for run in _read(Path(path))]
    names = [path.resolve().name for path, _ in runs]
    labels = names if len(set(names)) == len(names) else [str(path) for path, _ in runs]
    chosen = {"statistic": statistic} if statistic else {}
    return [
        (label, each | chosen if "summary" in each else each) for label, (_, each) in zip(labels, runs, strict=True)
    ]


def figures_of(results: dict[str, Any]) -> dict[str, Any]:
    return dict(results.get("summary") or headlines(results))


def result_rows(label: str, results: dict[str, Any], metric: str = "srcc") -> list[dict[str, Any]]:
    """A row for each read-out: each set's last `srcc` or `plcc`, and with the first their mean and the indices."""
    figures = figures_of(results)
    final = {name: each[metric] for name, each in figures["final"].items()}
    repeated = {"statistic": results["statistic"]} if "summary" in results else {}
    rows = []
    for readout, each in (figures["readouts"] or {"model": {}}).items():
        row = {"run": label, "read-out": readout, **repeated, **(final if readout == "model" else {})}
        row |= each.get("by_set" if metric == "srcc" else "plcc", {})
        if metric == "srcc":
            indices = each.get("indices", {}) if len(results.get("tasks", ())) > 1 else {}
            accuracy = figures.get("accuracy", {}) if readout == "model" else {}
            row |= {"mSRCC": each.get("mean_srcc")} | {f"{kind} accuracy": value for kind, value in accuracy.items()}
            row |= {title: indices[name] for name, title in _INDICES.items() if name in indices}
        rows.append(row)
    return rows


def compare(runs: Sequence[Labelled], metric: str = "srcc", readouts: Collection[str] = ()) -> list[dict[str, Any]]:
    """Without `readouts`, all of them."""
    rows = [row for label, results in runs for row in result_rows(label, results, metric)]
    known = dict.fromkeys(row["read-out"] for row in rows)
    if unknown := [each for each in readouts if each not in known]:
        raise InputError(f"{unknown[0]}: no run has this read-out; choose from {', '.join(known)}")
    return [row for row in rows if row["read-out"] in (readouts or known)]


def _after_each_task(tasks: list[str], readout: str, figures: dict[str, Any]) -> str:
    future = figures.get("future") or [[] for _ in tasks]
    rows = [
        {"after": task, **dict(zip(tasks, [*seen, *(f"({_cell(each, 3)})" for each in unseen)], strict=False))}
        for task, seen, unseen in zip(tasks, figures["srcc"], future, strict=True)
    ]
    note = "; in brackets, on tasks yet to be learned" if any(future) else ""
    return f"SRCC, read out as `{readout}`{note}:\n\n{markdown(rows)}"


def run_tables(name: str, results: dict[str, Any]) -> str:
    parts = [markdown(result_rows(name, results)), f"PLCC:\n\n{markdown(result_rows(name, results, 'plcc'))}"]
    if "summary" in results:
        rows = [
            {"set": each, "figure": figure, **values}
            for each, figures in results["summary"]["final"].items()
            for figure, values in figures.items()
        ]
        parts.append(f"Over {results['repeats']} runs:\n\n{markdown(rows)}")
    for readout, each in results.get("readouts", {}).items():
        if len(each.get("srcc", ())) > 1:
            parts.append(_after_each_task(results["tasks"], readout, each))
    return "\n".join(parts)
