"""`hf-ciqa datasets`: list, download and export rated sets."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ...data.published.catalog import CATALOG, LIQE_SPLITS
from ...files import require_unused
from ...models.errors import InputError
from ...scoring.plain_text import printable
from ..data_options import DATA_HELP, with_data_options
from ..options import FormatOption, TableOrJson

RootOption = Annotated[
    Path | None, typer.Option("--root", help="The datasets' folder (default: HF_CIQA_DATA, or the current one).")
]


group = typer.Typer()


@group.callback(invoke_without_command=True)
def list_sets(
    context: typer.Context,
    root: RootOption = None,
    output_format: FormatOption = TableOrJson.table,
) -> None:
    """List the published datasets and show which are on this machine, or download or export one."""
    context.obj = root
    if context.invoked_subcommand:
        return
    from ...data.published.find_folder import data_root

    entries = [_describe(name, data_root(root)) for name in CATALOG]
    if output_format is TableOrJson.json:
        typer.echo(json.dumps({"format_version": 1, "datasets": entries}, indent=2))
        return
    for entry in entries:
        found = f"no; `hf-ciqa datasets download {entry['name']}` gets it" if entry["downloadable"] else "no"
        if entry["folder"]:
            found = entry["error"] or f"{entry['found']:,} of {entry['size']:,} images in {entry['folder']}"
        typer.echo(f"{entry['name']}: {entry['title']}, {entry['size']:,} images")
        for label in ("scale", "terms", "source"):
            typer.echo(f"  {label:<8}{entry[label]}")
        typer.echo(f"  found   {printable(found)}\n")
    typer.echo(printable(f"Looked in {data_root(root)}; --root or HF_CIQA_DATA names another folder."), err=True)


def _describe(name: str, root: Path) -> dict[str, Any]:
    from ...data.published.find_folder import find_folder
    from ...data.published.readers import read_published

    facts, folder = CATALOG[name], find_folder(name, root)
    entry = {"name": name, **{key: getattr(facts, key) for key in ("title", "size", "scale", "terms", "source")}}
    entry |= {"downloadable": bool(facts.downloads), "folder": folder and str(folder), "found": 0, "error": None}
    try:
        return entry | {"found": sum(row.found for row in read_published(name, folder).rows)} if folder else entry
    except InputError as error:
        return entry | {"error": str(error)}


_DOWNLOADABLE = ", ".join(name for name, facts in CATALOG.items() if facts.downloads)


@group.command()
def download(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help=f"{_DOWNLOADABLE}, or {LIQE_SPLITS} for the LIQE authors' split files.")],
    root: RootOption = None,
) -> None:
    """Download and unpack a dataset that has a public link. Run it again to resume an interrupted download."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

    from ...data.published import download as downloading
    from ...data.published.find_folder import data_root, published_name

    columns = ("{task.description}", BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(name, total=None)
        folder = downloading.download(
            name,
            data_root(root or context.obj),
            lambda file, done, size: bar.update(task, description=file, completed=done, total=size),
        )
    if known := published_name(name):
        entry = _describe(known, folder)
        if entry["found"] < entry["size"]:
            cause = entry["error"] or f"only {entry['found']:,} of {entry['size']:,} images are found"
            raise InputError(f"{folder}: was unpacked, but {cause}; the expected layout is {CATALOG[known].layout}")
        typer.echo(f"{entry['title']} is by {CATALOG[known].credit}. Terms: {entry['terms']}.", err=True)
    typer.echo(printable(str(folder)))


@group.command()
@with_data_options
def export(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help=DATA_HELP)],
    output: Annotated[Path, typer.Option("--output", help="A new folder.")],
    *,
    data_options: dict[str, Any],
) -> None:
    """Write rated images as Parquet shards with a dataset card, which `datasets.load_dataset` opens."""
    require_unused(output)
    from ...data.export import export_dataset
    from ...data.load import load_dataset
    from ...data.provenance import origin_of

    data = load_dataset(name, **data_options | {"root": data_options["root"] or context.obj})
    origin = origin_of(next(iter(data.values())))
    summary = export_dataset(data, output)
    count = f"{sum(summary['sizes'].values()):,} of {sum(origin['listed'].values()):,}"
    typer.echo(f"Wrote {count} images. Terms: {summary['terms']}.", err=True)
    typer.echo(printable(str(output)))
