"""Finding the images among files, folders and lists of paths."""

import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePath

from ...files import StrPath
from ...models.image_formats import has_image_suffix, holds_image
from ...models.urls import is_url

_SYSTEM_FOLDERS = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found"}
_KINDS_NAMED = 12


class PassedOver:
    """Counts the skipped files, which are not images, by extension."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.has_shards = False

    def add(self, name: str) -> None:
        self.counts[PurePath(name).suffix.lower() or "without extension"] += 1

    def add_hidden(self) -> None:
        self.counts["hidden or system"] += 1

    def __str__(self) -> str:
        named = self.counts.most_common(_KINDS_NAMED)
        rest = self.counts.total() - sum(count for _, count in named)
        return ", ".join(f"{count:,} {kind}" for kind, count in [*named, ("of other kinds", rest)] if count)


def find_images(paths: StrPath | Iterable[StrPath]) -> Iterator[str]:
    """Each path as it was given, but for a folder the images in and below it, in order of name.

    In a folder, a file counts if its extension or its first bytes are an image's. Hidden and system files are passed
    over. A folder that cannot be listed is given as it is, so that it gets a row with the cause.
    """
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = os.fspath(given)
        if not is_url(path) and os.path.isdir(path):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
            yield from walk(path, looks_like_image, PassedOver())
        else:
            yield path


def walk(root: str, is_wanted: Callable[[str], bool], passed_over: PassedOver) -> Iterator[str]:
    top = Path(root).resolve()
    visited: set[Path] = set()
    pending = [(root, True)]
    while pending:
        path, is_folder = pending.pop()
        if not is_folder:
            if is_wanted(path):
                yield path
            else:
                passed_over.add(path)
            continue
        real = Path(path).resolve()
        if real in visited or (path != root and Path(path).is_symlink() and _leads_back(real, top, Path(path))):
            continue
        visited.add(real)
        try:
            with os.scandir(path) as entries:
                children = []
                for entry in entries:
                    if is_clutter(entry.name):
                        passed_over.add_hidden()
                    else:
                        children.append((entry.path, _is_folder(entry)))
        except OSError:
            yield path
        else:
            pending += sorted(children, reverse=True)


def _leads_back(target: Path, top: Path, link: Path) -> bool:
    """Whether a link points above itself, or to a folder that the walk reaches under its own name."""
    if top.is_relative_to(target) or link.parent.resolve().is_relative_to(target):
        return True
    return target.is_relative_to(top) and not any(map(is_clutter, target.relative_to(top).parts))


def is_clutter(name: str) -> bool:
    return name.startswith(".") or name in _SYSTEM_FOLDERS


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to itself
        return False


def looks_like_image(path: str) -> bool:
    if has_image_suffix(path):
        return True
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return holds_image(file)
    except OSError:
        return False


def read_path_lists(stream: io.BufferedIOBase) -> Iterator[list[str]]:
    """The paths in a stream, one to a line or ended by NULs, in lists of as many as have arrived."""
    rest, nul_ended = b"", False
    while arrived := stream.read1(2**16):
        nul_ended = nul_ended or b"\0" in arrived
        *names, rest = (rest + arrived).split(b"\0") if nul_ended else re.split(rb"\r?\n", rest + arrived)
        yield [os.fsdecode(name) for name in names if name]
    if rest.strip():
        yield [os.fsdecode(rest)]
