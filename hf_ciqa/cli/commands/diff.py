"""`hf-ciqa diff`: two sets of pictures compared."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...models.errors import InputError
from ...scoring.backends.choice import Backend
from ...scoring.jobs.formats import Row, model_name
from ...scoring.plain_text import printable
from ...zoo.catalog import DESCRIPTIONS
from ...zoo.checkpoints import DEFAULT_MODEL
from ..options import (
    BackendOption,
    BatchSizeOption,
    BitDepthOption,
    DeviceOption,
    DomainOption,
    DtypeOption,
    FormatOption,
    MaxPixelsOption,
    TableOrJson,
    TaskOption,
)
from ..progress import Progress, announce_precision, quiet_decoders, say

if TYPE_CHECKING:
    from ...scoring.diff.sets import ScoredSet

DROPPED = 1


def diff(
    sides: Annotated[
        list[str],
        typer.Argument(
            metavar="A B",
            help="Each a folder, a shard, a file that `score` wrote, or a quoted pattern such as 'part-*.csv'.",
        ),
    ],
    paired: Annotated[
        bool | None,
        typer.Option(
            "--paired/--unpaired",
            help="Compare pictures of the same name, or the whole sets. Default: paired if most names match.",
        ),
    ] = None,
    fail_on_drop: Annotated[
        bool,
        typer.Option(
            "--fail-on-drop", help="Exit with status 1 if B is significantly worse, or more often unreadable."
        ),
    ] = False,
    margin: Annotated[
        float, typer.Option(min=0, help="Count a drop only if its whole 95% interval is larger than this.")
    ] = 0,
    form: FormatOption = TableOrJson.table,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with pictures.")] = None,
    model: Annotated[
        str | None,
        typer.Option(help=f"The model for unscored images. Default: the other side's, or {DEFAULT_MODEL}."),
    ] = None,
    domain: DomainOption = None,
    task: TaskOption = None,
    backend: BackendOption = Backend.torch,
    dtype: DtypeOption = None,
    device: DeviceOption = None,
    batch_size: BatchSizeOption = None,
    max_pixels: MaxPixelsOption = None,
    bit_depth: BitDepthOption = None,
    fast_jpeg: Annotated[bool, typer.Option("--fast-jpeg", help="Decode large JPEGs at reduced size.")] = False,
    image_column: Annotated[str | None, typer.Option(help="In shards: the one column or extension to score.")] = None,
) -> None:
    """Say whether the pictures in B are better or worse than those in A, and by how much.

    Exit status: 0 compared, 1 a significant drop under --fail-on-drop, 2 invalid arguments or input.
    """
    from ...models.images import MAX_PIXELS
    from ...scoring.diff.comparison import compare_sets
    from ...scoring.diff.sets import open_side
    from ...scoring.diff.text import as_table
    from ...scoring.html.diff import write_report
    from ...scoring.html.pages import require_page_path
    from ...scoring.score_files import ScoreFiles

    if len(sides) != 2:
        hint = "; put a pattern in quotes, as in 'old-*.csv' 'new-*.csv'" if len(sides) > 2 else ""
        raise InputError(f"diff compares two sets, A and B, not {len(sides)}{hint}")
    if not math.isfinite(margin):
        raise InputError(f"--margin is a difference in score, such as 0.05, not {margin}")
    if report is not None:
        require_page_path(report)
    quiet_decoders()
    opened = [open_side(side, image_column) for side in sides]
    reading: dict[str, Any] = {"max_pixels": max_pixels or MAX_PIXELS, "bit_depth": bit_depth}
    settings = {"backend": backend, "device": device, "dtype": dtype and dtype.value, "batch_size": batch_size}
    settings |= {"domain": domain, "task": task, "fast_jpeg": fast_jpeg, **reading}
    (a, b), stamp = _scored(sides, opened, model, settings)
    comparison = compare_sets(a, b, paired=paired, margin=margin)
    figures = comparison.figures
    figures["model"] = stamp
    for note in figures["notes"]:
        say(f"note: {note}")
    typer.echo(json.dumps(figures, indent=2, allow_nan=False) if form is TableOrJson.json else as_table(figures))
    if report is not None:
        folders = [each.files[0].parent if isinstance(each, ScoreFiles) else None for each in opened]
        write_report(report, comparison, folders, image_column=image_column, **reading)
        say(f"Report: {report}")
    if fail_on_drop and (figures["significant_drop"] or figures["more_failures"]):
        raise typer.Exit(DROPPED)
    if fail_on_drop and figures["p_value"] is None:
        raise InputError(f"{' and '.join(sides)}: --fail-on-drop needs at least 2 compared pictures in each")


def _scored(
    sides: list[str], opened: list[Any], model: str | None, settings: dict[str, Any]
) -> tuple[list["ScoredSet"], str | None]:
    """Both sets, and the stamp of the one model that scored them. Files come first, since scoring takes long."""
    from ...scoring.diff.sets import COLUMNS, gather
    from ...scoring.score_files import ScoreFiles, require_one_model

    files = {place: each for place, each in enumerate(opened) if isinstance(each, ScoreFiles)}
    require_one_model(*(each.stamps for each in files.values()))
    sets = {place: gather(sides[place], each.rows(COLUMNS)) for place, each in files.items()}
    stamps = [each.stamps for each in files.values()]
    require_one_model(*stamps)
    for place, each in files.items():
        sets[place].notes += each.notes()
        if not each.stamps:
            sets[place].notes.append(f"{sides[place]}: does not say which model scored it, so that is not checked")
    stamp = next((stamp for each in stamps for stamp in each), None)
    if len(files) == 2:
        if model is not None:
            say("note: both sides are scored already, so --model changes nothing")
        return [sets[0], sets[1]], stamp

    from ...scoring.jobs.scorer import Scorer

    announce_precision(settings["dtype"])
    earlier = model_name(stamp)
    if files and model is None and earlier not in DESCRIPTIONS:
        raise InputError(f"{sides[min(files)]}: give the model that scored it as --model, to score the other side")
    scorer = Scorer(model or earlier or DEFAULT_MODEL, **settings)
    for place in sorted({0, 1} - files.keys()):
        require_one_model(*stamps, {scorer.stamp: Path(sides[place])})
        sets[place] = gather(sides[place], _with_progress(scorer.rows(opened[place]), sides[place]))
    return [sets[0], sets[1]], scorer.stamp


def _with_progress(rows: Iterator[Row], side: str) -> Iterator[Row]:
    with Progress(None, label=f"{printable(side)}: ") as progress:
        for row in rows:
            yield row
            progress.advance()
