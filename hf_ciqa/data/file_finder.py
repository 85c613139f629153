"""Finding files whose names were written on another system."""

import os
import unicodedata
from contextlib import suppress
from pathlib import Path

from ..models.errors import InputError
from ..models.image_formats import has_image_suffix


def is_image_name(name: str) -> bool:
    return has_image_suffix(name[-7:]) and name.rpartition(".")[0][-1:] not in ("", "/", "\\")


def stem_key(stem: str) -> str:
    """One spelling for a name without its extension, in any letter case and with any leading zeros."""
    return stem.lstrip("0") or "0" if stem.isdecimal() else fold(stem)


def fold(name: str) -> str:
    """One spelling for names that Windows or macOS would take as the same."""
    return unicodedata.normalize("NFC", name).casefold()


class Finder:
    """Looks names up in any letter case. Each folder is listed once, and no file is opened."""

    def __init__(self, base: Path) -> None:
        self.base = base.absolute()
        self._folders: dict[str, str | None] = {}
        self._listings: dict[str, tuple[set[str], dict[str, list[str]]]] = {}
        self._stems: dict[str, dict[str, list[str]]] = {}

    def find(self, name: str) -> str | None:
        """The path of `name`, which is absolute or relative to the base, with forward slashes."""
        parent, slash, last = name.rpartition("/")
        folder = self._folder(parent + slash)
        return None if folder is None else self._child(folder, last)

    def with_any_extension(self, name: str, ignores_zeros: bool) -> list[str]:
        """The paths of the images that `name` is the stem of. With `ignores_zeros`, 7 may be that of 007.jpg."""
        parent, slash, stem = name.rpartition("/")
        if (folder := self._folder(parent + slash)) is None:
            return []
        if folder not in self._stems:
            self._stems[folder] = {}
            for entry in filter(is_image_name, self._listing(folder)[0]):
                self._stems[folder].setdefault(stem_key(entry.rpartition(".")[0]), []).append(entry)
        near = self._stems[folder].get(stem_key(stem), [])
        tiers = ([each for each in near if same(each.rpartition(".")[0]) == same(stem)] for same in (str, fold))
        return [_joined(folder, entry) for entry in next(filter(None, tiers), near if ignores_zeros else [])]

    def first(self, *names: str) -> Path | None:
        return next((Path(path) for name in names if (path := self.find(name))), None)

    def require(self, *names: str) -> Path:
        path = self.first(*names)
        if path is None:
            raise InputError(f"{self.base}: {' or '.join(names)} is missing")
        return path

    def _folder(self, name: str) -> str | None:
        if name not in self._folders:
            if os.path.isdir(exact := self.base / name):  # noqa: PTH112 (Path.is_dir raises on overlong names)
                self._folders[name] = str(exact)
            else:
                self._folders[name] = None
                with suppress(PermissionError):  # Another machine's path may lead through a closed folder here.
                    self._folders[name] = self.find(name.rstrip("/")) if name.strip("/") else None
        return self._folders[name]

    def _listing(self, folder: str) -> tuple[set[str], dict[str, list[str]]]:
        if folder not in self._listings:
            try:
                entries = os.listdir(folder)  # noqa: PTH208 (a Path for each entry is several times slower)
            except (FileNotFoundError, NotADirectoryError):
                entries = []
            folded: dict[str, list[str]] = {}
            for entry in entries:
                folded.setdefault(fold(entry), []).append(entry)
            self._listings[folder] = set(entries), folded
        return self._listings[folder]

    def _child(self, folder: str, name: str) -> str | None:
        exact, folded = self._listing(folder)
        matches = [name] if name in exact else folded.get(fold(name), [])
        if len(matches) > 1:
            raise InputError(f"{folder}: {name!r} could be any of {', '.join(sorted(matches))}; spell it exactly")
        return _joined(folder, matches[0]) if matches else None


def _joined(folder: str, entry: str) -> str:
    return f"{folder.rstrip(os.sep)}{os.sep}{entry}"
