"""Packed checkpoints put together as ordinary folders, in a cache.

No lock is needed: a file appears by one rename, all writers write the same bytes, and every use checks them.
"""

import stat
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .cache_folder import in_cache
from .packed import Packed
from .weights import WEIGHTS, digest_of, read_blocks, write_blocks

_DRAFT_PREFIX = ".partial-"
_ABANDONED_AFTER_SECONDS = 3600


def unpacked(packed: Packed) -> Path:
    """A folder that holds this checkpoint. It has the checkpoint's name, which stamps and uploads go by."""
    name = packed.folder.name
    return in_cache("zoo", lambda root: _fill(root / packed.version / name, packed), name, "this checkpoint")


def is_unpacked(folder: Path, packed: Packed) -> bool:
    """Whether this is a folder that `unpacked` gave, and still as it was."""
    return folder.parent.name == packed.version and not any(_faults(folder, packed))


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
