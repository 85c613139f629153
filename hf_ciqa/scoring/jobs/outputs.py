"""Writes rows to a file. Each row is flushed at once, so a killed job can leave only its last row incomplete."""

import io
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count, islice
from pathlib import Path
from typing import IO

from ...files import replacing
from ...models.errors import InputError, check_format_version
from ..plain_text import printable
from .formats import FORMAT_VERSION, Format, Row, header, parse, record, same_model, whole_records


class RowWriter:
    """Writes to the file at `path`, which it locks, or to standard output. Error messages call it `name`."""

    def __init__(self, path: Path | None, form: Format, columns: Sequence[str], name: str) -> None:
        self.name = name
        self._path, self._form, self._columns = path or Path(os.devnull), form, columns
        self._file: IO[bytes] = sys.stdout.buffer if path is None else _open_locked(path, name)
        self._on_terminal = self._file.isatty()
        self._header = header(form, columns)
        # Earlier rows are identified by their index in `earlier_rows`, even after some have been deleted.
        self._changes: dict[int, bytes] = {}
        self._deleted: set[int] = set()

    def empty(self) -> None:
        if self._path.is_file():
            self._file.truncate(0)

    def begin(self) -> None:
        self._put(self._header)

    def write(self, row: Row) -> None:
        if self._on_terminal and self._form is Format.csv:
            row = {name: printable(value) if isinstance(value, str) else value for name, value in row.items()}
        self._put(record(self._form, self._columns, row))

    def change(self, number: int, row: Row | None) -> None:
        """Replace an earlier row with `row`, or delete it if `row` is None, at the next `apply_changes`."""
        self._changes[number] = b"" if row is None else record(self._form, self._columns, row).encode()

    def apply_changes(self) -> None:
        """Rewrite the file atomically with the pending changes, so that no row is ever missing or duplicated."""
        changes, self._changes = self._changes, {}
        if not changes:
            return
        numbers = (number for number in count(-(self._form is Format.csv)) if number not in self._deleted)

        def records() -> Iterator[bytes]:
            with self._path.open("rb") as old:
                for number, content in zip(numbers, whole_records(self._form, old), strict=False):
                    yield changes.get(number, content)

        self._rewrite(records())
        self._deleted |= {number for number, content in changes.items() if not content}

    def _rewrite(self, records: Iterable[bytes]) -> None:
        path = self._path.resolve()
        try:
            with replacing(path) as draft:
                with draft.open("wb") as new:
                    shutil.copymode(path, draft)
                    new.writelines(records)
                    new.flush()
                    os.fsync(new.fileno())
                if os.name == "nt":  # Windows cannot replace an open file.
                    self._file.close()
        except OSError as error:
            raise self._failure(error) from error
        with self._file:
            self._file = _open_locked(self._path, self.name)

    def publish(self) -> None:
        """Make the rows so far visible to readers of the output. Text formats need nothing for that."""

    def rows(self) -> Iterator[Row]:
        """All that the file holds now."""
        with self._path.open("rb") as file:
            for content in islice(whole_records(self._form, file), self._form is Format.csv, None):
                yield parse(self._form, self._columns, content)

    def close(self) -> None:
        self._file.close()

    def _put(self, text: str) -> None:
        content = text.encode()
        try:
            while content:  # A full disk may accept a partial write, and fail only on the next one.
                content = content[self._file.write(content) :]
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> InputError:
        is_resumable = self._form is not Format.table and self._path.is_file()
        hint = "; the rows so far are kept, and --resume continues from them" if is_resumable else ""
        return InputError(f"{self.name}: {error.strerror or error}{hint}")

    def earlier_rows(self, stamp: str) -> Iterator[Row]:
        """Yield the file's rows. Afterwards an incomplete last row is dropped, and writing continues there."""
        start = self._header.encode() or b'{"path": '
        with self._path.open("rb") as file:
            # There are no rows yet, so any model may continue.
            if self._form is Format.csv and _is_only_a_header(file):
                self._file.truncate(0)
                return
            file.seek(0)
            if not start.startswith(file.read(len(start))):
                raise InputError(f"{self.name}: was begun by another model or program, or is not {self._form}")
            file.seek(0)
            length = 0
            for number, content in enumerate(whole_records(self._form, file), start=1):
                length += len(content)
                if number > 1 or not self._header:
                    yield self._checked(content, number, stamp)
        self._file.truncate(length)
        self._file.seek(length)
        self._header = "" if length else self._header

    def _checked(self, content: bytes, number: int, stamp: str) -> Row:
        try:
            row = parse(self._form, self._columns, content)
        except ValueError:
            raise InputError(f"{self.name}: row {number} was not written by `hf-ciqa score`, or is damaged") from None
        check_format_version(row["format_version"], FORMAT_VERSION, self.name)
        if not same_model(row["model"], stamp):
            raise InputError(
                f"{self.name}: was begun by another model or with other settings ({row['model']}, not {stamp})"
            )
        return row


def _is_only_a_header(file: IO[bytes]) -> bool:
    records = list(islice(whole_records(Format.csv, file), 2))
    return len(records) == 1 and records[0].startswith(b"path,") and b",model,format_version" in records[0]


def require_writable(output: Path, *, keep: bool) -> None:
    """Refuse a file that holds anything unless it may be continued or replaced; call it before slow work."""
    if output.is_dir():
        raise InputError(f"{output}: is a folder; name a file")
    if not keep and output.is_file() and output.stat().st_size:
        raise InputError(f"{output}: already exists; add --resume to finish it, or --overwrite to begin again")


@contextmanager
def open_results(output: Path | None, form: Format, columns: Sequence[str], *, resume: bool) -> Iterator[RowWriter]:
    """A writer to a file, which is emptied unless `resume`, or else to standard output."""
    if output is None:
        yield RowWriter(None, form, columns, "standard output")
        return
    with closing(RowWriter(output, form, columns, os.fspath(output))) as writer:
        if not resume:
            writer.empty()
        yield writer


def _open_locked(output: Path, name: str) -> io.FileIO:
    output.parent.mkdir(parents=True, exist_ok=True)
    file = output.open("ab", buffering=0)
    if output.is_file() and not _lock(file, output):
        file.close()
        raise InputError(f"{name}: another job is writing it")
    return file


def _lock(file: io.FileIO, output: Path) -> bool:
    """Lock the file, or return False if another job has it. Two jobs would duplicate its rows."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # The OS releases the lock when the job ends.
        # The other job may have just put a new file in this one's place.
        return os.path.samestat(os.fstat(file.fileno()), output.stat())
    except BlockingIOError:
        return False
    except (ImportError, OSError):  # Windows and some network file systems have no such locks.
        return True
