"""`hf-ciqa score`."""

import math
import sys
from collections.abc import Iterable, Iterator
from itertools import chain, filterfalse, groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ...files import require_writable_folder
from ...models.errors import InputError
from ...scoring.backends.choice import Backend
from ...scoring.jobs.earlier_model import model_that_began, row_that_began
from ...scoring.jobs.formats import PARQUET_SUFFIXES, Format, Row, format_for
from ...scoring.selection.rule import ScoreRange
from ...zoo.checkpoints import DEFAULT_MODEL
from ..options import (
    SOME_FAILED,
    STANDARD_INPUT,
    BackendOption,
    BatchSizeOption,
    BitDepthOption,
    Decoder,
    DeviceOption,
    DomainOption,
    DtypeOption,
    MaxPixelsOption,
    TaskOption,
)
from ..progress import Progress, announce_precision, quiet_decoders, say

if TYPE_CHECKING:
    from io import BufferedIOBase

    from ...scoring.jobs.job import Job, Tally
    from ...scoring.jobs.parts import Part
    from ...scoring.shards.members import Source
    from ...scoring.shards.reading import Search

INTERRUPTED = 130


def _option(panel: str, help: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, **settings)


def _threshold(help: str) -> Any:
    def on_the_scale(value: float | None) -> float | None:
        if value is not None and not math.isfinite(value):
            raise typer.BadParameter("scores run from 1 to 5")
        return value

    return _option("Thresholds", help, metavar="SCORE", callback=on_the_scale)


def score(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="PATH",
            help="Images, folders, URLs, shards (tar, zip, Parquet, Arrow) or datasets on the Hub; "
            "- reads a list from standard input.",
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(
            help=f"A name from `hf-ciqa models`, a checkpoint's folder or a Hub id. Default: {DEFAULT_MODEL}, "
            "or with --resume the model that started --output."
        ),
    ] = None,
    domain: DomainOption = None,
    task: TaskOption = None,
    scenes: Annotated[
        list[str] | None,
        typer.Option(help="For liqe-base: your own words for the scene, as food,product,document. It may be repeated."),
    ] = None,
    backend: BackendOption = Backend.torch,
    dtype: DtypeOption = None,
    device: DeviceOption = None,
    batch_size: BatchSizeOption = None,
    max_pixels: MaxPixelsOption = None,
    bit_depth: BitDepthOption = None,
    fast_jpeg: Annotated[
        bool, typer.Option("--fast-jpeg", help="Decode large JPEGs at reduced size, which changes scores slightly.")
    ] = False,
    decoder: Annotated[
        Decoder, typer.Option(help="nvjpeg decodes ordinary JPEGs on an NVIDIA GPU, which may change scores.")
    ] = Decoder.pillow,
    image_column: Annotated[
        str | None,
        typer.Option(help="In shards: the one column, or extension such as jpg, to score. Default: all."),
    ] = None,
    part_text: Annotated[
        str | None,
        typer.Option(
            "--part", metavar="I/N", help="Score only the I-th of N parts, from 1. Give each its own --output."
        ),
    ] = None,
    form: Annotated[
        Format | None, _option("Output", "Default: from --output's extension, or else a table.", "--format")
    ] = None,
    output: Annotated[Path | None, _option("Output", "Write each row to this file at once.", "--output", "-o")] = None,
    resume: Annotated[bool, _option("Output", "Continue the job that started --output.", "--resume")] = False,
    overwrite: Annotated[bool, _option("Output", "Replace an existing --output.", "--overwrite")] = False,
    report: Annotated[Path | None, _option("Output", "Also write a page with pictures.", metavar="FILE.html")] = None,
    maps: Annotated[
        Path | None, _option("Output", "Also write each image with its quality map over it, here.", metavar="DIR")
    ] = None,
    min_score: Annotated[float | None, _threshold("Write only the rows that score at least this.")] = None,
    max_score: Annotated[float | None, _threshold("Write only the rows that score at most this.")] = None,
    fail_below: Annotated[float | None, _threshold("Exit with status 1 if any image scores less.")] = None,
) -> None:
    """Rate images from 1 (bad) to 5 (excellent), and write one row for each image.

    The default model, liqe-small, is LIQE's method on a small backbone, not the authors' model.

    Exit status: 0 all scored, 1 some failed or fell below --fail-below, 2 invalid arguments or input.
    """
    from ...models.images import MAX_PIXELS
    from ...scoring.html.report import Report
    from ...scoring.jobs.image_sources import find_images
    from ...scoring.jobs.job import Tally, open_job
    from ...scoring.jobs.map_folder import MapFolder
    from ...scoring.jobs.parts import Part
    from ...scoring.jobs.processes import Processes
    from ...scoring.jobs.scorer import Scorer
    from ...scoring.shards.members import Member
    from ...scoring.shards.reading import Search
    from ...scoring.shards.sources import expand_argument, gives_members

    quiet_decoders()
    processes = Processes.from_environment()
    form = form or format_for(output, resume=resume)
    max_pixels, wanted = max_pixels or MAX_PIXELS, ScoreRange.between(min_score, max_score)
    part = None if part_text is None else Part(part_text, paths)
    map_folder = None if maps is None else MapFolder(maps, wanted.passes)
    groups: Iterable[Iterable[Source]] = ()
    first, search, has_shards = None, Search(image_column), False
    if processes.rank == 0:
        _check_call(output, form, report, part, resume=resume, overwrite=overwrite)
        if resume and form is Format.csv and output and output.suffix.lower() in PARQUET_SUFFIXES and output.exists():
            say(f"note: {output} was begun as CSV, and stays CSV")
        if map_folder:
            require_writable_folder(map_folder.path, f"--maps {maps}")
        paths = [path for argument in paths for path in expand_argument(argument)]
        first, groups = _groups_of_images(paths, search, part)
        if map_folder:
            groups = (filterfalse(map_folder.holds, group) for group in groups)
        if isinstance(first, Member):
            _stop_if_denied(first.path, first.loaded().error)
        has_shards = isinstance(first, Member) or any(map(gives_members, paths))
        announce_precision(dtype)
    if model is None:
        model = (model_that_began(output, form) if resume and output else None) or DEFAULT_MODEL
        if model != DEFAULT_MODEL and processes.rank == 0:
            say(f"Continuing with {model}, which started {output}.")
    scorer = Scorer(
        model,
        backend=backend,
        device=processes.device(device) if backend is Backend.torch else device,
        dtype=dtype and dtype.value,
        domain=domain,
        task=task,
        scenes=[word for each in scenes for word in each.split(",")] if scenes else None,
        batch_size=batch_size,
        max_pixels=max_pixels,
        fast_jpeg=fast_jpeg,
        bit_depth=bit_depth,
        decoder=decoder.value,
        first=first if processes.count == 1 else None,
        fingerprints=output is not None and form is not Format.table,
        maps=map_folder,
    )
    if scorer.is_on_cuda and dtype is None and processes.rank == 0:
        say("note: --dtype float16 makes the network about three times as fast on a recent GPU, with similar scores")
    tally = Tally(-math.inf if fail_below is None else fail_below)
    page = Report(scorer.columns)

    def watch(row: Row) -> None:
        tally.add(row)
        if report is not None:
            page.add(row)

    def count_remaining() -> int:
        files = filterfalse(map_folder.holds, find_images(paths)) if map_folder else find_images(paths)
        return sum(part is None or part.holds_file(path) for path in files) - job.earlier

    try:
        with processes.joined(scorer):
            if processes.rank > 0:
                return processes.serve(scorer)
            with (
                open_job(
                    scorer,
                    output,
                    form,
                    resume=resume,
                    wanted=wanted,
                    watch=watch,
                    has_shards=has_shards,
                    read_through=search.read_through,
                    part=part,
                ) as job,
                Progress(None if has_shards or STANDARD_INPUT in paths else count_remaining) as progress,
            ):
                rows_share_the_screen = output is None and sys.stdout.isatty()
                for row in chain.from_iterable(processes.rows(scorer, job.remaining(group)) for group in groups):
                    _stop_if_denied(row["path"], row["error"])
                    is_unlisted_failure = row["error"] and wanted.is_set
                    if rows_share_the_screen or is_unlisted_failure:
                        progress.erase()
                    if is_unlisted_failure:
                        say(f"{row['path']}: {row['error']}")
                    job.add(row)
                    progress.advance()
    except KeyboardInterrupt:
        say("Interrupted." + (" Add --resume to finish the rest." if output and form is not Format.table else ""))
        raise typer.Exit(INTERRUPTED) from None

    say(_summary(tally, job, wanted, len(processes.ranks_that_scored)))
    passed_over = search.passed_over
    if passed_over.counts:
        hint = " Shards that lie among images are read only if you name them." if passed_over.has_shards else ""
        say(f"Passed over: {passed_over}.{hint}")
    if maps is not None and maps.exists():
        say(f"Maps: {maps}")
    if report is not None:
        page.write(
            report,
            model=model,
            stamp=scorer.stamp,
            max_pixels=max_pixels,
            bit_depth=bit_depth,
            image_column=image_column,
            map_of=scorer.quality_map,
        )
        say(f"Report: {report}")
    if tally.failed or tally.too_low:
        raise typer.Exit(SOME_FAILED)


def _check_call(
    output: Path | None, form: Format, report: Path | None, part: "Part | None", *, resume: bool, overwrite: bool
) -> None:
    """All that can be refused before the model takes its seconds to load."""
    from ...scoring.html.pages import require_page_path
    from ...scoring.jobs.outputs import require_writable
    from ...scoring.jobs.parts import FIELD, require_same_part

    if resume and overwrite:
        raise InputError("--resume and --overwrite: choose one")
    is_no_file = output is None or (output.exists() and not output.is_file())
    if resume and (is_no_file or form is Format.table):
        raise InputError("--resume needs a file as --output, in the format parquet, csv or jsonl")
    if form is Format.parquet and is_no_file:
        raise InputError("Parquet needs a file as --output")
    if output is not None:
        require_writable(output, keep=resume or overwrite)
        if resume and (begun := row_that_began(output, form)):
            require_same_part(begun.get(FIELD), part, output)
    if report is not None:
        if output is not None and report.resolve() == output.resolve():
            raise InputError(f"{report}: is both --output and --report")
        require_page_path(report)


def _stop_if_denied(path: str, cause: str | None) -> None:
    """Every other file of a gated repository would fail too."""
    from ...models.retries import GATED

    if cause and cause.startswith(GATED):
        raise InputError(f"{path}: {cause}")


def _groups_of_images(
    paths: list[str], search: "Search", part: "Part | None"
) -> tuple["Source | None", Iterator[Iterable["Source"]]]:
    """The first image, and all of them in groups. Only a part may have none.

    A group is scored to its end before the next is awaited, so that a slow standard input holds no row back.
    """
    from ...scoring.jobs.image_sources import read_path_lists
    from ...scoring.shards.sources import find_sources, list_sources

    def path_lists() -> Iterator[list[str]]:
        for from_input, run in groupby(paths, key=STANDARD_INPUT.__eq__):
            yield from read_path_lists(cast("BufferedIOBase", sys.stdin.buffer)) if from_input else [list(run)]

    groups: Iterator[Iterable[Source]]
    if part is None:
        groups = (find_sources(each, search) for each in path_lists())
    else:
        listings = (list_sources(each, search) for each in path_lists())
        groups = chain(map(part.own_files, listings), [part.own_members()])
    for group in groups:
        for first in group:
            return first, chain([chain([first], group)], groups)
    if part is not None and part.job_has_sources:
        return None, groups
    names = ("standard input" if path == STANDARD_INPUT else path for path in paths)
    raise search.nothing_found(", ".join(names))


def _summary(tally: "Tally", job: "Job", wanted: ScoreRange, processes: int) -> str:
    parts = (
        f"{tally.scored:,} scored" + (f" (mean {tally.total_score / tally.scored:.2f})" if tally.scored else ""),
        tally.failed and f"{tally.failed:,} failed",
        tally.too_low and f"{tally.too_low:,} below {tally.fail_below:g}",
        wanted.is_set and f"{job.written:,} passed the filter",
        job.earlier and f"{job.earlier:,} done earlier",
        job.replaced and f"{job.replaced:,} earlier replaced",
        job.removed and f"{job.removed:,} earlier removed",
        processes > 1 and f"by {processes} processes",
    )
    return ", ".join(part for part in parts if part) + "."
