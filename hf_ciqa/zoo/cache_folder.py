"""Where the package keeps what it has downloaded or made."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..models.errors import InputError

_TEMPORARY_PREFIX = "hf-ciqa-zoo-"


def in_cache(part: str, fill: Callable[[Path], Path], name: str, what: str) -> Path:
    """Call `fill` with a subfolder of Hugging Face's cache, or with a private temporary folder if that fails."""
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


def _hugging_face_cache() -> Path | None:
    """Return None if the cache is inside a home folder that does not exist, since we should not create one."""
    from huggingface_hub import constants

    root, home = Path(constants.HF_ASSETS_CACHE, "hf-ciqa"), os.path.expanduser("~")  # noqa: PTH111 (never raises)
    return None if root.is_relative_to(home) and not os.path.isdir(home) else root.absolute()  # noqa: PTH112 (the same)


def _private_temporary_folder() -> Path:
    """Reuse an earlier run's folder, or create one. Anyone can create such a name, so the owner is checked."""
    for folder in sorted(Path(tempfile.gettempdir()).glob(f"{_TEMPORARY_PREFIX}*")):
        with suppress(OSError):
            found = folder.lstat()
            # Windows has no such owners and modes, and gives each user a temporary folder of their own.
            is_private = os.name == "nt" or (found.st_uid == os.geteuid() and found.st_mode & 0o777 == 0o700)
            if stat.S_ISDIR(found.st_mode) and is_private:
                return folder
    return Path(tempfile.mkdtemp(prefix=_TEMPORARY_PREFIX))
