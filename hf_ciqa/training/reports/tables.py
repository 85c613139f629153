"""Runs as Markdown tables. This imports nothing slow, for `hf-ciqa compare`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...files import StrPath
from ...markdown import grid
from ...models.errors import InputError, check_format_version

FORMAT_VERSION = 1
_INDICES = {"mPI": "mPI", "mSI": "mSI", "mPSI": "mPSI", "mean_correlation": "C", "mean_forgetting": "F"}


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, dict):
        return "" if value["mean"] is None else f"{value['mean']:.3f} ± {value['std']:.3f}"
    return "" if value is None else f"{value:.{decimals}f}" if isinstance(value, float) else str(value)


def markdown(rows: Sequence[dict[str, Any]], decimals: int = 3) -> str:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[_cell(row.get(name), decimals) for name in columns] for row in rows]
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
        yield file.parent if file.name == "results.json" else file.with_suffix(""), results


def result_rows(label: str, results: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each read-out: the last SRCC of each set, their mean, and the indices. Repeats give mean ± spread."""
    figures = results.get("summary", results)
    final = {name: each["srcc"] for name, each in figures.get("final", {}).items()}
    rows = []
    for readout, each in (figures.get("readouts") or {"model": {"by_set": {}}}).items():
        by_set = each["by_set"][-1] if isinstance(each["by_set"], list) else each["by_set"]
        indices = each.get("indices", {}) if len(results.get("tasks", ())) > 1 else {}
        rows.append(
            {"run": label, "read-out": readout, **(final if readout == "model" else {}), **by_set}
            | {"mSRCC": each.get("mean_srcc")}
            | {title: indices[name] for name, title in _INDICES.items() if name in indices}
        )
    return rows


def compare(paths: Sequence[StrPath]) -> list[dict[str, Any]]:
    runs = [run for path in paths for run in _read(Path(path))]
    names = [path.resolve().name for path, _ in runs]
    labels = names if len(set(names)) == len(names) else [str(path) for path, _ in runs]
    return [row for label, (_, results) in zip(labels, runs, strict=True) for row in result_rows(label, results)]


def run_tables(name: str, results: dict[str, Any]) -> str:
    parts = [markdown(result_rows(name, results))]
    if "summary" in results:
        rows = [
            {"set": each, "figure": figure, **values}
            for each, figures in results["summary"]["final"].items()
            for figure, values in figures.items()
        ]
        parts.append(f"Over {results['repeats']} runs:\n\n{markdown(rows)}")
    for readout, each in results.get("readouts", {}).items():
        if len(each.get("srcc", ())) > 1:
            tasks = results["tasks"]
            rows = [
                {"after": task, **dict(zip(tasks, row, strict=False))}
                for task, row in zip(tasks, each["srcc"], strict=True)
            ]
            parts.append(f"SRCC, read out as `{readout}`:\n\n{markdown(rows)}")
    return "\n".join(parts)
