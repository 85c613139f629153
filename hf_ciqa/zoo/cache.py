"""Unpacks the shipped checkpoints into ordinary folders in a cache.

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
    """Return the checkpoint's folder. Model stamps and uploads use the folder's name, so it is the checkpoint's."""
    name = packed.folder.name
    return in_cache("zoo", lambda root: _fill(root / packed.version / name, packed), name, "this checkpoint")


def is_unpacked(folder: Path, packed: Packed) -> bool:
    """Whether `unpacked` returned this folder, and its files are unchanged."""
    return folder.parent.name == packed.version and not any(_faults(folder, packed))


def _faults(folder: Path, packed: Packed) -> Iterator[str]:
    """Yield the checkpoint's files that are missing or changed. Other files in the folder are ignored."""
    digests = {WEIGHTS: packed.digest} | {name: digest_of([each]) for name, each in packed.small_files.items()}
    return (name for name, digest in digests.items() if not _holds(folder / name, digest))


def _holds(path: Path, digest: str) -> bool:
    try:
        return stat.S_ISREG(path.lstat().st_mode) and digest_of(read_blocks(path)) == digest
    except OSError:
        return False


def _fill(folder: Path, packed: Packed) -> Path:
    if folder.is_symlink():  # Replace the link, and leave its target alone.
        folder.unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    for name in _faults(folder, packed):
        # The temporary file is outside the folder, so that a copy of the folder never includes it.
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
