"""`hf-ciqa models`."""

import json
import textwrap
from enum import StrEnum
from typing import Annotated, Any

import typer

from ...zoo.catalog import ZOO_ENTRIES
from ...zoo.checkpoints import DEFAULT_MODEL, ZOO_NAMES, packed_folder
from ...zoo.descriptions import DESCRIPTIONS
from ...zoo.downloads import DOWNLOADS


class ListFormat(StrEnum):
    table = "table"
    json = "json"


def models(form: Annotated[ListFormat, typer.Option("--format")] = ListFormat.table) -> None:
    """List the models that --model knows by name, and how well the shipped ones agree with people."""
    entries = [_entry(name) for name in DESCRIPTIONS]
    if form is ListFormat.json:
        typer.echo(json.dumps(entries, indent=2))
        return
    for entry in entries:
        place = "ships with the package" if entry["shipped"] else "downloaded and converted on first use"
        if entry["download_bytes"]:
            place = f"downloads {entry['download_bytes'] / 1e6:.0f} MB on first use"
        typer.echo(f"{typer.style(entry['name'], bold=True)}  ({'default; ' if entry['default'] else ''}{place})")
        figures = ", ".join(f"{task} {each['srcc']:.3f} (n={each['n']:,})" for task, each in entry["results"].items())
        for line in filter(None, [entry["description"], figures and f"SRCC on the {entry['split']} split: {figures}"]):
            typer.echo(textwrap.fill(line, 100, initial_indent="    ", subsequent_indent="    "))
    typer.echo("\n--model also takes a checkpoint's folder or a Hub id.", err=True)


def _entry(name: str) -> dict[str, Any]:
    results: dict[str, Any] = {}
    if name in ZOO_NAMES and (path := packed_folder(name) / "results.json").exists():
        results = json.loads(path.read_text(encoding="utf-8"))
    download = ZOO_ENTRIES[name].download if name in ZOO_NAMES else None
    return {
        "name": name,
        "description": DESCRIPTIONS[name],
        "default": name == DEFAULT_MODEL,
        "shipped": name in ZOO_NAMES,
        "download_bytes": DOWNLOADS[download].size if download else None,
        "split": results.get("split"),
        "results": {
            task: {"srcc": figures["srcc"], "n": figures["n"]}
            for task, figures in results.get("final", {}).items()
            if figures.get("srcc") is not None
        },
    }


def register(app: typer.Typer) -> None:
    app.command()(models)
