"""Packed checkpoints put together as ordinary folders, in a cache.

No lock is needed: a file appears by one rename, all writers write the same bytes, and every use checks them.
"""

import os
import stat
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from ..models.errors import InputError
from .packed import Packed, digest_of
from .weights import WEIGHTS, read_blocks, write_blocks

_TEMPORARY_PREFIX = "hf-ciqa-zoo-"
_DRAFT_PREFIX = ".partial-"
_ABANDONED_AFTER_SECONDS = 3600


def unpacked(packed: Packed) -> Path:
    """A folder that holds this checkpoint. It has the checkpoint's name, which stamps and uploads go by."""
    name = packed.folder.name
    return in_cache("zoo", lambda root: _fill(root / packed.version / name, packed), name, "this checkpoint")


def in_cache(part: str, fill: Callable[[Path], Path], name: str, what: str) -> Path:
    """What `fill` makes of that part of Hugging Face's cache, or else of a private temporary folder."""
    try:
        if root := _hugging_face_cache():
            with suppress(OSError):
                return fill(root / part)
        return fill(_private_temporary_folder())
    except OSError as error:
        raise InputError(
            f"{name}: neither Hugging Face's cache nor a temporary folder can take {what} "
            f"({error.strerror}); set HF_HOME to a folder that can be written to"
        ) from error


def is_unpacked(folder: Path, packed: Packed) -> bool:
    """Whether this is a folder that `unpacked` gave, and still as it was."""
    return folder.parent.name == packed.version and not any(_faults(folder, packed))


def _hugging_face_cache() -> Path | None:
    """None if it lies in a home that does not exist, which is not ours to make."""
    from huggingface_hub import constants

    root, home = Path(constants.HF_ASSETS_CACHE, "hf-ciqa"), os.path.expanduser("~")  # noqa: PTH111 (never raises)
    return None if root.is_relative_to(home) and not os.path.isdir(home) else root.absolute()  # noqa: PTH112 (the same)


def _private_temporary_folder() -> Path:
    """The one of an earlier run, or a new one. Anyone can make a folder of such a name, so only ours counts."""
    for folder in sorted(Path(tempfile.gettempdir()).glob(f"{_TEMPORARY_PREFIX}*")):
        with suppress(OSError):
            found = folder.lstat()
            # Windows has no such owners and modes, and gives each user a temporary folder of their own.
            is_private = os.name == "nt" or (found.st_uid == os.geteuid() and found.st_mode & 0o777 == 0o700)
            if stat.S_ISDIR(found.st_mode) and is_private:
                return folder
    return Path(tempfile.mkdtemp(prefix=_TEMPORARY_PREFIX))


def _faults(folder: Path, packed: Packed) -> Iterator[str]:
    """The files that are missing or changed. Any other file there is someone's own, and is left alone."""
    digests = {WEIGHTS: packed.digest} | {name: digest_of([each]) for name, each in packed.small_files.items()}
    return (name for name, digest in digests.items() if not _holds(folder / name, digest))


def _holds(path: Path, digest: str) -> bool:
    try:
        return stat.S_ISREG(path.lstat().st_mode) and digest_of(read_blocks(path)) == digest
    except OSError:
        return False


def _fill(folder: Path, packed: Packed) -> Path:
    if folder.is_symlink():  # What it leads to is not ours to mend.
        folder.unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    for name in _faults(folder, packed):
        # Beside the folder, so that no one who copies it meets a draft.
        draft = folder.with_name(f"{_DRAFT_PREFIX}{uuid.uuid4().hex}")
        try:
            write_blocks(draft, packed.weight_blocks() if name == WEIGHTS else [packed.small_files[name]])
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
    for draft in folder.parent.glob(f"{_DRAFT_PREFIX}*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                draft.unlink()
    return folder
