"""Unpacking archives. Only plain files are written, and only inside the folder."""

import shutil
import zipfile
import zlib
from pathlib import Path, PureWindowsPath

from ...models.errors import InputError
from ..file_finder import fold

SUFFIXES = (".zip", ".rar")


class BadArchive(InputError):
    """The archive is damaged or names a path outside its folder, so keeping it is of no use."""


def unpack(archive: Path, folder: Path) -> None:
    """A top folder that is named like `folder` is dropped, so that archives with and without one end up alike."""
    if archive.suffix == ".zip":
        _unpack_zip(archive, folder)
    else:
        _unpack_rar(archive, folder)


def _destination(archive: Path, name: str, folder: Path) -> Path | None:
    """Return the path to write a member to, with its folders created, or None if the member is to be skipped."""
    # Use Windows' rules, which are stricter because they recognise both slashes and drive letters.
    member = PureWindowsPath(name)
    if member.anchor or not member.parts or any(not part.strip(". ") or ":" in part for part in member.parts):
        raise BadArchive(f"{archive.name}: {name!r} would lie outside the folder, so nothing was unpacked")
    if member.parts[0] == "__MACOSX":
        return None
    repeats_folder = len(member.parts) > 1 and fold(member.parts[0]) == fold(folder.name)
    path = folder.joinpath(*member.parts[repeats_folder:])
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _damaged(archive: Path, error: Exception) -> BadArchive:
    return BadArchive(f"{archive.name}: is damaged ({error}); run the same command to download it again")


def _unpack_zip(archive: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(archive) as opened:
            for member in opened.infolist():
                if not member.is_dir() and (path := _destination(archive, member.filename, folder)):
                    with path.open("wb") as file, opened.open(member) as content:
                        shutil.copyfileobj(content, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise _damaged(archive, error) from error


def _unpack_rar(archive: Path, folder: Path) -> None:
    try:
        import libarchive
    except (OSError, AttributeError, TypeError) as error:  # how ctypes reports a missing library on each system
        raise InputError(f"{archive}: unpacking needs libarchive; install it, or unpack this file yourself") from error
    try:
        with libarchive.file_reader(str(archive)) as opened:
            for member in opened:
                if member.isreg and (path := _destination(archive, str(member.pathname), folder)):
                    with path.open("wb") as file:
                        file.writelines(member.get_blocks())
    except libarchive.ArchiveError as error:
        raise _damaged(archive, error) from error
