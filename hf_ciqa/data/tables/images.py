"""Step 5: the file that each name means. No file is opened."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ...models.errors import InputError
from ...text_encoding import from_cell
from ..file_finder import Finder, fold, is_image_name, stem_key
from .options import TableOptions
from .ratings import Rating

# A table in a home folder must not set off a search of the whole disk.
SEARCH_DEPTH = 3
MOST_FOLDERS = 5000
_ABSOLUTE = re.compile(r"/|~[^/]*/|[A-Za-z]:/")
# How the table that `hf-ciqa score` prints shows a character that a terminal would act on.
_ESCAPE = re.compile(r"\\(?:[nrt]|x[0-9a-f]{2}|u[0-9a-f]{4})")


@dataclass(frozen=True)
class Places:
    """The folders that a table's paths may be relative to, each with its description for messages."""

    bases: dict[Path, str]
    #: If the bases hold no image: the folder whose subfolders are searched, and other folders to try.
    below: Path | None = None
    nearby: dict[Path, str] = field(default_factory=dict)

    @classmethod
    def around(cls, table: Path, root: Path | None, *, is_score_file: bool = False) -> "Places":
        folder, here = table.absolute().parent, {Path.cwd(): "the current folder"}
        # `hf-ciqa score` writes paths as it was given them, wherever its output goes.
        bases = ({root: "--root"} if root else {}) | {folder: "the table's folder"} | (here if is_score_file else {})
        return cls(bases, root or folder, {} if root else here | {folder.parent: "the folder above the table's"})


class Found(NamedTuple):
    #: The name as a clean table would have it.
    name: str
    path: str
    #: The extension that the table left out.
    added: str = ""


def find_images(ratings: list[Rating], places: Places, options: TableOptions, notes: list[str]) -> None:
    """Give each row its path, if it is found, and its name as a clean table would have it."""
    names = {rating.row.name: _with_slashes(rating.row.name) for rating in ratings}
    ignores_zeros = not any(re.search(r"(^|/)0\d+$", name) for name in names.values())
    search = _Search(ratings[0].header.where, places, options.image_extension, ignores_zeros, notes)
    found = search.as_written(names)
    foreign = _foreign(names, found)
    moved, found_by_tails = search.by_tails(foreign)
    names, found = names | moved, found | found_by_tails
    if not found:
        shared = posixpath.commonprefix([posixpath.dirname(name) + "/" for name in foreign.values()])
        relative = names | {key: name[shared.rfind("/") + 1 :] for key, name in foreign.items()}
        if found := search.in_other_folders(relative):
            names = relative
    extensions = sorted({each.added for each in found.values() if each.added})
    if extensions:
        notes.append(f"names without an extension are taken for the {', '.join(extensions)} files of that name")
    for rating in ratings:
        row = rating.row
        if each := found.get(row.name):
            row.name, row.path = each.name, each.path
        else:
            # A split goes by the names, and must not change when a missing image turns up.
            name = names[row.name]
            row.name = name + extensions[0] if len(extensions) == 1 and not is_image_name(name) else name


def _with_slashes(name: str) -> str:
    if name.startswith("file://"):
        name = re.sub(r"^file://(localhost)?(/(?=[A-Za-z]:))?", "", unquote(name))
    return name.replace("\\", "/")


def _from_home(name: str) -> str:
    return os.path.expanduser(name) if re.match(r"~[\w.-]*/", name) else name  # noqa: PTH111 (keeps the text)


def _foreign(names: dict[str, str], found: dict[str, Found]) -> dict[str, str]:
    """Return the absolute paths that come from another machine. If similar paths exist here, they are only missing."""
    local = {name[:1] for key, name in names.items() if key in found and _ABSOLUTE.match(name)}
    return {key: name for key, name in names.items() if _ABSOLUTE.match(name) and name[:1] not in local}


def _spellings(written: str, name: str) -> Iterator[str]:
    """As written, with forward slashes, and without what `hf-ciqa score` adds to a name to keep it plain text."""
    yield written
    if name != written or written.startswith("'"):
        yield from (name, from_cell(written), from_cell(name))
        yield _ESCAPE.sub(lambda escape: escape[0].encode().decode("unicode_escape"), written)


@dataclass
class _Search:
    """Each method takes names keyed by their spelling in the table, and returns its matches under the same keys."""

    where: str
    places: Places
    extension: str | None
    #: A spreadsheet turns the name 007 into 7, but it does so for every such name.
    ignores_zeros: bool
    notes: list[str]

    def as_written(self, names: dict[str, str]) -> dict[str, Found]:
        """Look in the single base folder that holds most of the images, so that two folders are never mixed."""
        best: dict[str, Found] = {}
        for finder in map(Finder, self.places.bases):
            if len(best) < len(names):
                found = {key: each for key, name in names.items() if (each := self._find(finder, key, name))}
                best = max(best, found, key=len)
        return best

    def by_tails(self, foreign: dict[str, str]) -> tuple[dict[str, str], dict[str, Found]]:
        """Strip the leading folders from another machine's paths. Returns the shortened names and their files."""
        for places, fewest_parts in ((self.places.bases, 1), (self.places.nearby, 2)):
            attempts = [(self._tails(Finder(base), foreign, fewest_parts), words) for base, words in places.items()]
            tails, words = max(attempts, key=lambda attempt: len(attempt[0]), default=({}, ""))
            if tails:
                break
        else:
            return {}, {}
        starts = sorted({start for start, _ in tails.values()}, key=len)
        moved: dict[str, str] = {}
        found: dict[str, Found] = {}
        origins: dict[str, str] = {}
        for key, name in foreign.items():
            # Use the shortest prefix for all paths under it, so that a missing blurred/a.jpg does not match ./a.jpg.
            start = next((start for start in starts if name.startswith(start)), "")
            moved[key] = name.removeprefix(start)
            if key in tails and tails[key][0] == start:
                found[key] = tails[key][1]
                if fold(other := origins.setdefault(found[key].path, name)) != fold(name):
                    raise InputError(
                        f"{self.where}: {other!r} and {name!r} could both be {found[key].path}; "
                        "give as --root a folder that holds both, or write them alike if they are one image"
                    )
        example = next(iter(found.values())).name
        self.notes.append(f"the absolute paths are not this machine's, and are read from {words}, as in {example!r}")
        return moved, found

    def in_other_folders(self, names: dict[str, str]) -> dict[str, Found]:
        """Search subfolders and nearby folders. Raises if a name matches different files in several of them."""
        matches = list(self._in_subfolders(names))
        for base, words in self.places.nearby.items():
            finder, is_here = Finder(base), base == Path.cwd()
            for key, name in names.items():
                if (is_here or "/" in name) and (each := self._find(finder, name, name)):
                    matches.append((key, each, f"from {words}"))
        found: dict[str, Found] = {}
        origins: dict[str, None] = {}
        for key, each, origin in matches:
            first = found.setdefault(key, each)
            if first is each:
                origins[origin] = None
            elif os.path.realpath(first.path) != os.path.realpath(each.path):
                raise InputError(
                    f"{self.where}: {names[key]!r} could be {first.path} or {each.path}; "
                    "give the folder of the rated images as --root"
                )
        if found:
            self.notes.append(f"no image lies where the table says, so they are taken {_few(list(origins))}")
        return found

    def _find(self, finder: Finder, written: str, name: str) -> Found | None:
        for spelling in _spellings(written, name):
            path = finder.find(_from_home(spelling))
            if path and (is_image_name(spelling) or not os.path.isdir(path)):  # noqa: PTH112 (never raises)
                return Found(spelling, path)
        if is_image_name(name):
            return None
        paths = finder.with_any_extension(_from_home(name), self.ignores_zeros)
        if self.extension:
            paths = [path for path in paths if fold(path).endswith(f".{fold(self.extension).lstrip('.')}")]
        files = [Path(path).name for path in paths]
        if len(files) > 1:
            remedy = "choose with --image-extension" if len({Path(f).suffix for f in files}) > 1 else "spell it out"
            raise InputError(f"{self.where}: {name!r} could be any of {', '.join(sorted(files))}; {remedy}")
        if not files:
            return None
        return Found(name[: name.rfind("/") + 1] + files[0], paths[0], Path(files[0]).suffix)

    def _tails(self, finder: Finder, foreign: dict[str, str], fewest_parts: int) -> dict[str, tuple[str, Found]]:
        """Map each path to its stripped prefix and the file that its longest existing suffix names."""
        tails = {}
        for key, name in foreign.items():
            ends = [slash.end() for slash in re.finditer("/+", name)]
            for end in ends[: len(ends) + 1 - fewest_parts]:
                if each := self._find(finder, name[end:], name[end:]):
                    tails[key] = name[:end], each
                    break
        return tails

    def _in_subfolders(self, names: dict[str, str]) -> Iterator[tuple[str, Found, str]]:
        if self.places.below is None:
            return
        finder, holders = Finder(self.places.below), dict[str, dict[str, None]]()
        for folder, file in _files_below(self.places.below):
            for key in (fold(file), stem_key(file.rpartition(".")[0])):
                holders.setdefault(key, {})[folder] = None
        for key, name in names.items():
            parent, slash, last = posixpath.normpath(name).rpartition("/")
            for folder in holders.get(fold(last), {}) | holders.get(stem_key(last), {}):
                inside = f"{folder}/{last}"
                if fold(f"/{inside}").endswith(fold(f"/{parent}{slash}{last}")) and (
                    each := self._find(finder, inside, inside)
                ):
                    own_name = parent + slash + each.name.rpartition("/")[2]
                    yield key, each._replace(name=own_name), f"from {folder + '/'!r}"


def _files_below(top: Path) -> list[tuple[str, str]]:
    """The subfolder and name of each image, or nothing if there are too many folders to be sure of having seen all."""
    files, folders = [], [""]
    for folder in folders:
        with suppress(OSError), os.scandir(top / folder) as entries:
            for entry in sorted(entries, key=lambda entry: entry.name):
                if entry.name.startswith((".", "__MACOSX", "@eaDir")):
                    continue
                if is_image_name(entry.name):
                    files.append((folder, entry.name))
                elif folder.count("/") + bool(folder) < SEARCH_DEPTH and os.path.isdir(entry):  # noqa: PTH112
                    folders.append(posixpath.join(folder, entry.name))
        if len(folders) > MOST_FOLDERS:
            return []
    return [(folder, file) for folder, file in files if folder]


def _few(origins: list[str]) -> str:
    return " and ".join(origins) if len(origins) < 3 else f"{origins[0]} and {len(origins) - 1:,} other folders"
