"""`hf-ciqa select`."""

import shutil
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...files import require_unused
from ...models.errors import InputError
from ...scoring.plain_text import printable
from ...scoring.selection.rule import Per, ScoreRange, Top
from ..options import SOME_FAILED, STANDARD_INPUT
from ..progress import quiet_decoders, say

if TYPE_CHECKING:
    from ...scoring.selection.choice import Choice


def _keep(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="What to keep")


def _put(help: str) -> Any:
    return typer.Option(help=help, metavar="DIR", rich_help_panel="Where to put it, in a new or empty folder")


def select(
    scores: Annotated[
        list[str],
        typer.Argument(
            metavar="SCORES",
            help="Files that `score` wrote, or a pattern for those of a job's parts; - reads standard input.",
        ),
    ],
    min_score: Annotated[float | None, _keep("The images that score at least this.", "SCORE")] = None,
    max_score: Annotated[float | None, _keep("The images that score at most this.", "SCORE")] = None,
    top: Annotated[str | None, _keep("Of those, the best N, or the best P per cent.", "N|P%")] = None,
    per: Annotated[Per | None, _keep("Apply --top in each folder or shard.")] = None,
    copy_to: Annotated[Path | None, _put("Copy the images, with their folders.")] = None,
    link_to: Annotated[Path | None, _put("Make symbolic links to the images, with their folders.")] = None,
    shards_to: Annotated[Path | None, _put("Write filtered shards, whose samples keep all their fields.")] = None,
    null: Annotated[bool, typer.Option("--null", "-0", help="End each printed path with NUL, for xargs -0.")] = False,
) -> None:
    """Keep images by their scores: print their paths, copy or link them, or write filtered shards.

    Nothing is scored again, and no file is changed or overwritten.

    Exit status: 0 done, 1 some images could not be written, 2 invalid arguments or input.
    """
    from ...scoring.score_files import ScoreFiles
    from ...scoring.selection.choice import Choice

    wanted, best = ScoreRange.between(min_score, max_score), None if top is None else Top.parse(top)
    if per is not None and top is None:
        raise InputError(f"--per {per} needs --top")
    folders = [each for each in (copy_to, link_to, shards_to) if each is not None]
    if len(folders) + null > 1:
        raise InputError("--copy-to, --link-to, --shards-to and --null: choose one")
    for folder in folders:
        require_unused(folder)
    with ExitStack() as stack:
        files = ScoreFiles([_saved_input(stack) if each == STANDARD_INPUT else each for each in scores])
        choice = stack.enter_context(closing(Choice(files, wanted, best, per)))
        for note in files.notes():
            say(f"note: {note}")
        if not folders:
            _print_paths(choice, b"\0" if null else b"\n")
        say(_summary(choice))
        if folders and not _write(choice, folders[0], link=link_to is not None, as_shards=shards_to is not None):
            raise typer.Exit(SOME_FAILED)


def _saved_input(stack: ExitStack) -> Path:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "standard input")
    with path.open("wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    return path


def _print_paths(choice: "Choice", end: bytes) -> None:
    """A name with a line break would be read as two paths, so without --null it is escaped."""
    from ...scoring.score_files import as_text

    on_terminal, has_line_breaks = sys.stdout.isatty(), False
    for paths in filter(None, choice.paths()):
        breaks = end == b"\n" and b"\n" in b"".join(paths)
        if on_terminal or breaks:
            paths = [printable(as_text(path)).encode() if on_terminal or end in path else path for path in paths]
        has_line_breaks |= breaks
        sys.stdout.buffer.write(end.join(paths) + end)
    sys.stdout.buffer.flush()
    if has_line_breaks:
        say("note: line breaks in names are printed as \\n; --null prints every name as it is")


def _write(choice: "Choice", folder: Path, *, link: bool, as_shards: bool) -> bool:
    """Write the selection, and return whether every image succeeded."""
    from ...scoring.score_files import as_text
    from ...scoring.selection.copies import place_files, unpack_members
    from ...scoring.selection.destination import Destination
    from ...scoring.selection.filtered_shards import write_shards
    from ...scoring.selection.places import shard_of

    quiet_decoders()
    for path in (path for paths in choice.paths() for path in paths) if link or as_shards else ():
        if bool(shard_of(path)) != as_shards:
            place, other = ("no shard", "--link-to") if as_shards else ("a shard", "--shards-to")
            raise InputError(f"{as_text(path)}: is in {place}; use --copy-to or {other}")
    destination = Destination(folder, choice, say)
    if not as_shards:
        place_files(choice, destination, link=link)
        unpack_members(choice, destination)
    elif carried_along := write_shards(choice, destination):
        say(f"note: {_counted(carried_along, 'other image')} written too, for sharing a sample with one that is kept")
    written = _counted(destination.written, "shard" if as_shards else "link" if link else "file")
    say(f"Wrote {written} in {folder}" + (f"; {destination.problems:,} had problems." if destination.problems else "."))
    return not destination.problems


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _summary(choice: "Choice") -> str:
    parts = [f"{choice.kept:,} of {choice.scored:,} kept"]
    if choice.kept:
        parts[0] += " (scores {:g} to {:g})".format(*choice.score_range())
    if choice.failed:
        parts.append(f"{choice.failed:,} more without a score")
    if choice.repeated:
        parts.append(f"{_counted(choice.repeated, 'repeated row')} ignored")
    return ", ".join(parts) + "."
