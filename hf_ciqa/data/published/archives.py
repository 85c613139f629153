"""Unpacking archives. Only plain files are written, and only inside the folder."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path, PureWindowsPath

from ...models.errors import InputError
from ..file_finder import fold

SUFFIXES = (".zip", ".rar")
_Members = Iterator[tuple[str, Iterable[bytes]]]


class BadArchive(InputError):
    """The archive is damaged or names a path outside its folder, so keeping it is of no use."""


def unpack(archive: Path, folder: Path) -> None:
    """A top folder that is named like `folder` is dropped, so that archives with and without one end up alike."""
    for name, chunks in _zip_members(archive) if archive.suffix == ".zip" else _rar_members(archive):
        # Use Windows' rules, which are stricter because they recognise both slashes and drive letters.
        member = PureWindowsPath(name)
        if member.anchor or not member.parts or any(not part.strip(". ") or ":" in part for part in member.parts):
            raise BadArchive(f"{archive.name}: {name!r} would lie outside the folder, so nothing was unpacked")
        if member.parts[0] == "__MACOSX":
            continue
        repeats_folder = len(member.parts) > 1 and fold(member.parts[0]) == fold(folder.name)
        path = folder.joinpath(*member.parts[repeats_folder:])
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(chunks)


def _damaged(archive: Path, error: Exception) -> BadArchive:
    return BadArchive(f"{archive.name}: is damaged ({error}); run the same command to download it again")


def _zip_members(archive: Path) -> _Members:
    errors = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)

    def chunks(member: zipfile.ZipInfo) -> Iterator[bytes]:
        try:
            with opened.open(member) as file:
                yield from iter(partial(file.read, 1 << 20), b"")
        except errors as error:
            raise _damaged(archive, error) from error

    try:
        with zipfile.ZipFile(archive) as opened:
            yield from ((member.filename, chunks(member)) for member in opened.infolist() if not member.is_dir())
    except errors as error:
        raise _damaged(archive, error) from error


def _rar_members(archive: Path) -> _Members:
    try:
        import libarchive
    except (OSError, AttributeError, TypeError) as error:  # how ctypes reports a missing library on each system
        raise InputError(f"{archive}: unpacking needs libarchive; install it, or unpack this file yourself") from error

    def chunks(member: "libarchive.ArchiveEntry") -> Iterator[bytes]:
        try:
            yield from member.get_blocks()
        except libarchive.ArchiveError as error:
            raise _damaged(archive, error) from error

    try:
        with libarchive.file_reader(str(archive)) as opened:
            yield from ((str(member.pathname), chunks(member)) for member in opened if member.isreg)
    except libarchive.ArchiveError as error:
        raise _damaged(archive, error) from error
