"""Writes files and folders atomically."""

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .models.errors import InputError

StrPath = str | os.PathLike[str]


def _draft_beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    draft = _draft_beside(Path(path))
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def require_unused(folder: StrPath) -> None:
    """Refuse an output folder that holds anything; call it before long work."""
    path = Path(folder)
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: already exists and is never overwritten; choose another output folder")


def require_writable_folder(folder: Path, name: object) -> Path:
    """Check, without creating the folder, that it can be written. Returns it, or its nearest existing parent."""
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{name}: cannot be written: {error.strerror}") from error
    return existing


@contextmanager
def new_folder(folder: StrPath) -> Iterator[Path]:
    """Yield a temporary folder, which is renamed to `folder` if the block succeeds."""
    require_unused(folder)
    path = Path(folder).resolve()
    draft = _draft_beside(path)
    draft.mkdir()
    try:
        yield draft
        require_unused(folder)
        if path.exists():
            path.rmdir()
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_text(path: StrPath, text: str, newline: str | None = None) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline=newline)


def write_json(path: StrPath, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2) + "\n")
