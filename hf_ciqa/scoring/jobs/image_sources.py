"""Finding the images among files, folders and lists of paths."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...files import StrPath
from ...models.images import is_url

_IMAGE_SUFFIX = re.compile(
    r"\.(jpe?g|jpe|jfif|mpo|a?png|webp|avif|hei[cf]|hif|tiff?|bmp|gif|jp[2x]|j2[kc]|p[bgpn]m|qoi)\Z", re.IGNORECASE
)
# These begin like a TIFF, but all that can be decoded of them is a preview.
_CAMERA_RAW_SUFFIX = re.compile(r"\.(3fr|arw|cr2|dcr|dng|erf|iiq|kdc|mos|nef|nrw|pef|sr[2fw])\Z", re.IGNORECASE)
_IMAGE_SIGNATURE = re.compile(
    rb"\xff\xd8\xff|\x89PNG|GIF8[79]a|RIFF....WEBP|II[*+]\x00|MM\x00[*+]|BM....\x00{4}"
    rb"|....ftyp(avi[fs]|hei[cx]|mif1)|....jP  |\xff\x4f\xff\x51",
    re.DOTALL,
)
_SYSTEM_FOLDERS = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found"}


def find_images(paths: StrPath | Iterable[StrPath]) -> Iterator[str]:
    """Each path as it was given, but for a folder the images in and below it, in order of name.

    In a folder, a file counts if its extension or its first bytes are an image's. Hidden and system files are passed
    over. A folder that cannot be listed is given as it is, so that it gets a row with the cause.
    """
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = os.fspath(given)
        if not is_url(path) and os.path.isdir(path):  # noqa: PTH112 (unlike Path.is_dir, it never raises)
            yield from _walk(path)
        else:
            yield path


def _walk(root: str) -> Iterator[str]:
    top = Path(root).resolve()
    visited: set[Path] = set()
    pending = [(root, True)]
    while pending:
        path, is_folder = pending.pop()
        if not is_folder:
            if _looks_like_image(path):
                yield path
            continue
        real = Path(path).resolve()
        if real in visited or (path != root and Path(path).is_symlink() and _leads_back(real, top, Path(path))):
            continue
        visited.add(real)
        try:
            with os.scandir(path) as entries:
                children = [(entry.path, _is_folder(entry)) for entry in entries if not _is_clutter(entry.name)]
        except OSError:
            yield path
        else:
            pending += sorted(children, reverse=True)


def _leads_back(target: Path, top: Path, link: Path) -> bool:
    """Whether a link points above itself, or to a folder that the walk reaches under its own name."""
    if top.is_relative_to(target) or link.parent.resolve().is_relative_to(target):
        return True
    return target.is_relative_to(top) and not any(map(_is_clutter, target.relative_to(top).parts))


def _is_clutter(name: str) -> bool:
    return name.startswith(".") or name in _SYSTEM_FOLDERS


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to itself
        return False


def _looks_like_image(path: str) -> bool:
    if _IMAGE_SUFFIX.search(path):
        return True
    try:
        if _CAMERA_RAW_SUFFIX.search(path) or not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return bool(_IMAGE_SIGNATURE.match(file.read(16)))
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
