"""`hf-ciqa models`."""

import json
import textwrap
from typing import Any

import typer

from ...markdown import blocks, grid
from ...zoo import comparison
from ...zoo.catalog import DESCRIPTIONS, RECOMMENDED, ZOO_ENTRIES
from ...zoo.checkpoints import DEFAULT_MODEL, ZOO_NAMES
from ...zoo.downloads import DOWNLOADS
from ..options import FormatOption, TableOrJson


def models(form: FormatOption = TableOrJson.table) -> None:
    """List the models that --model accepts by name, with their accuracy, size and speed."""
    if form is TableOrJson.json:
        typer.echo(json.dumps([_entry(name) for name in DESCRIPTIONS], indent=2))
        return
    converted = [f"{name}: {description}" for name, description in DESCRIPTIONS.items() if name not in ZOO_NAMES]
    typer.echo(
        blocks(
            _table("Recommended", list(RECOMMENDED)),
            textwrap.fill(comparison.legend(), 100),
            _bullets(comparison.advice()),
            _table("Other", [name for name in ZOO_NAMES if name not in RECOMMENDED]),
            f"Downloaded and converted on first use:\n{_bullets(converted)}",
        )
    )
    typer.echo("\n--model also takes a checkpoint's folder or a Hub id.", err=True)


def _table(heading: str, names: list[str]) -> str:
    rows = [{heading: name, "Use it to": ZOO_ENTRIES[name].use} | comparison.measurements(name) for name in names]
    return grid(list(rows[0]), (list(row.values()) for row in rows), aligned=True)


def _bullets(items: list[str]) -> str:
    return "\n".join(textwrap.fill(f"- {item}", 100, subsequent_indent="  ", break_on_hyphens=False) for item in items)


def _entry(name: str) -> dict[str, Any]:
    is_shipped = name in ZOO_NAMES
    results = comparison.read_results(name) if is_shipped else {}
    download = ZOO_ENTRIES[name].download if is_shipped else None
    return {
        "name": name,
        "description": DESCRIPTIONS[name],
        "default": name == DEFAULT_MODEL,
        "recommended": name in RECOMMENDED,
        "shipped": is_shipped,
        "download_bytes": DOWNLOADS[download].size if download else None,
        "weights_bytes": comparison.weights_bytes(name) if is_shipped else None,
        "images_per_second": comparison.read_speed()["images_per_second"].get(name),
        "split": results.get("split"),
        "results": {
            task: {"srcc": figures["srcc"], "n": figures["n"]}
            for task, figures in results.get("final", {}).items()
            if figures.get("srcc") is not None
        },
    }
