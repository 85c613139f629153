"""Stores the user's answers in the output folder. Each is on disk before the page gets its reply.

Only the table holds the ratings, so users may edit it. Each answer or undo replaces one file atomically.
"""

import csv
import hashlib
import io
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..files import replacing
from ..models.errors import InputError, check_format_version
from ..text_encoding import read_text
from .pictures import PictureFolder

FORMAT_VERSION = 1
TABLE, STATE = "ratings.csv", "rating_state.json"
_HEADER = ["image", "rating"]


def _write_durably(path: Path, text: str) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):  # Windows cannot open a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _read_ratings(table: Path) -> dict[str, float]:
    """Read the table, which a spreadsheet may have saved again with another delimiter or encoding."""
    text = read_text(table) if table.exists() else ",".join(_HEADER)
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    try:
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f"{table}: damaged: {error}") from None
    if not rows or [cell.strip().lower() for cell in rows[0] if cell] != _HEADER:
        raise InputError(f"{table}: must have just the columns {' and '.join(_HEADER)}; add others to a copy")
    ratings: dict[str, float] = {}
    for number, row in enumerate(rows[1:], 2):
        name, cell, *others = (each.strip() for each in [*row, "", ""])
        if not cell and not any(others):  # An emptied rating is asked for again.
            continue
        rating = math.nan
        with suppress(ValueError):
            rating = float(cell.replace(",", "."))
        if not name or any(others) or not 1 <= rating <= 5:
            raise InputError(f"{table}, row {number}: is not an image with a rating from 1 to 5")
        if name in ratings:
            raise InputError(f"{table}, row {number}: rates {name} a second time")
        ratings[name] = rating
    return ratings


def _digest(path: str) -> str:
    with suppress(OSError), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


class Answers:
    """`ratings` are in the order given. `skips` holds, for each skipped picture, how many ratings came before it."""

    def __init__(self, output: Path, pictures: PictureFolder) -> None:
        self.output, self.table, self._state, self._pictures = output, output / TABLE, output / STATE, pictures
        self.ratings = _read_ratings(self.table)
        self.skips: dict[str, int] = {}
        #: For each checkpoint's folder, the digest of all that it was made from.
        self._checkpoints: dict[str, str] = {}
        # One picture's relative name and digest, which identify the folder after it has been moved.
        self._landmark: tuple[str, str] | None = None
        if self._state.exists():
            self._resume()

    def _resume(self) -> None:
        try:
            state = json.loads(read_text(self._state))
            check_format_version(state["format_version"], FORMAT_VERSION, self._state)
            prefix, (name, digest) = str(state["images"]), map(str, state["landmark"])
            self.skips = {skipped: int(place) for skipped, place in state["skips"].items()}
            self._checkpoints = dict(state.get("checkpoints", {}).items())
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{self._state}: damaged; `hf-ciqa learn` still reads the ratings in {TABLE}") from None
        self._landmark, known = (name, digest), self._pictures.paths
        if prefix == self._pictures.prefix:
            return
        path = known.get(self._pictures.prefix + name)
        if path is None or _digest(path) != digest:
            raise InputError(f"{self.output}: holds the ratings of another folder, {prefix}; choose another --output")

        def moved(name: str) -> str:
            has_moved = name.startswith(prefix) and name not in known
            return self._pictures.prefix + name.removeprefix(prefix) if has_moved else name

        self._save_ratings({moved(name): rating for name, rating in self.ratings.items()})
        self._save_skips({moved(name): place for name, place in self.skips.items()})

    def __contains__(self, name: str) -> bool:
        return name in self.ratings or name in self.skips

    def last(self) -> str | None:
        """The picture whose answer `undo` would take back."""
        skipped = next(reversed(self.skips), None)
        if skipped is not None and self.skips[skipped] >= len(self.ratings):
            return skipped
        return next(reversed(self.ratings), None)

    def reread(self) -> None:
        """Reload the table, so that the next save keeps any edits. A deleted table is written again."""
        if self.table.exists():
            self.ratings = _read_ratings(self.table)

    def add(self, name: str, rating: int | None) -> None:
        """Record a rating, or a skip if `rating` is None."""
        self.reread()
        if self._landmark is None:
            self._landmark = self._pictures.short_name(name), _digest(self._pictures.paths[name])
        if rating is None:
            self._save_skips(self.skips | {name: len(self.ratings)})
            return
        if not self._state.exists():
            self._save_skips(self.skips)
        self._save_ratings(self.ratings | {name: rating})

    def undo(self) -> str | None:
        self.reread()
        name = self.last()
        if name in self.skips:
            self._save_skips({other: place for other, place in self.skips.items() if other != name})
        elif name is not None:
            self._save_ratings({other: rating for other, rating in self.ratings.items() if other != name})
        return name

    def forget_skips(self) -> None:
        if self.skips:
            self._save_skips({})

    def _save_ratings(self, ratings: dict[str, float]) -> None:
        # The paths are absolute: they hold from any working folder, and no spreadsheet takes one for a formula.
        rows = ([name, f"{rating:g}"] for name, rating in ratings.items())
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows([_HEADER, *rows])
        # Without the mark, Excel would read other letters than ASCII's in its own code page.
        _write_durably(self.table, "\ufeff" * (not text.getvalue().isascii()) + text.getvalue())
        self.ratings = ratings

    def _save_skips(self, skips: dict[str, int]) -> None:
        state = {"format_version": FORMAT_VERSION, "images": self._pictures.prefix, "landmark": self._landmark}
        state |= {"skips": skips, "checkpoints": self._checkpoints}
        _write_durably(self._state, json.dumps(state, indent=2) + "\n")
        self.skips = skips

    def digest_of(self, ratings: dict[str, float], learner: str) -> str:
        """Hash the pictures' bytes, their ratings and the learner's identity. Names and order do not matter."""
        rated = sorted((_digest(self._pictures.paths[name]), float(rating)) for name, rating in ratings.items())
        return hashlib.sha256(json.dumps([learner, rated]).encode()).hexdigest()

    def checkpoint_with(self, digest: str) -> Path | None:
        return next((self.output / name for name, each in self._checkpoints.items() if each == digest), None)

    def note_checkpoint(self, checkpoint: Path, digest: str) -> None:
        others = {name: each for name, each in self._checkpoints.items() if each != digest}
        self._checkpoints = others | {checkpoint.name: digest}
        self._save_skips(self.skips)

    def next_checkpoint(self) -> Path:
        """Return `model`, then `model-2` and so on, numbered after all existing checkpoints and score files."""
        found = (re.fullmatch(r"(?:model|scores)(?:-(\d+))?(?:\.csv)?", each.name) for each in self.output.iterdir())
        last = max((int(each[1] or 1) for each in found if each), default=0)
        return self.output / (f"model-{last + 1}" if last else "model")


@contextmanager
def open_answers(output: Path, pictures: PictureFolder) -> Iterator[Answers]:
    """Open and lock the output folder, which must be new, empty or from an earlier `hf-ciqa rate`."""
    is_ours = (output / STATE).exists()
    if output.exists() and not is_ours and (not output.is_dir() or any(output.glob("[!.]*"))):
        raise InputError(f"{output}: already exists and was not begun by `hf-ciqa rate`; choose another output folder")
    output.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(output / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{output}: another `hf-ciqa rate` is using it") from None
    with lock:
        yield Answers(output, pictures)
