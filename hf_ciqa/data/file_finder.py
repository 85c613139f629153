"""Finding files whose names were written on another system."""

import os
import unicodedata
from pathlib import Path

from ..models.errors import InputError


def fold(name: str) -> str:
    """One spelling for names that Windows or macOS would take as the same."""
    return unicodedata.normalize("NFC", name).casefold()


class Finder:
    """Looks names up in any letter case. Each folder is listed once, and no file is opened."""

    def __init__(self, base: Path) -> None:
        self.base = base.absolute()
        self._folders: dict[str, str | None] = {}
        self._listings: dict[str, tuple[set[str], dict[str, list[str]]]] = {}

    def find(self, name: str) -> str | None:
        """The path of `name`, which is absolute or relative to the base, with forward slashes."""
        parent, slash, last = name.rpartition("/")
        folder = self._folder(parent + slash)
        return None if folder is None else self._child(folder, last)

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
                self._folders[name] = self.find(name.rstrip("/")) if name.strip("/") else None
        return self._folders[name]

    def _child(self, folder: str, name: str) -> str | None:
        if folder not in self._listings:
            try:
                entries = os.listdir(folder)  # noqa: PTH208 (a Path for each entry is several times slower)
            except (FileNotFoundError, NotADirectoryError):
                entries = []
            folded: dict[str, list[str]] = {}
            for entry in entries:
                folded.setdefault(fold(entry), []).append(entry)
            self._listings[folder] = set(entries), folded
        exact, folded = self._listings[folder]
        matches = [name] if name in exact else folded.get(fold(name), [])
        if len(matches) > 1:
            raise InputError(f"{folder}: {name!r} could be any of {', '.join(sorted(matches))}; spell it exactly")
        return f"{folder.rstrip(os.sep)}{os.sep}{matches[0]}" if matches else None
