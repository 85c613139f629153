"""The folder that `select` fills. Nothing in it is overwritten, and no name leads out of it."""

import errno
import os
import posixpath
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from ...files import require_unused
from ...models.errors import InputError
from ..picture_names import shared_length
from ..score_files import as_text
from ..shards.members import cause_of, is_remote
from .choice import Choice
from .places import folder_of, shard_of

# These errors would affect every later file too.
_FATAL = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)


class Destination:
    """Files keep their paths relative to the deepest folder that holds all scored images, kept or not.

    `report` is called with a message for each source that fails, and the work continues.
    """

    def __init__(self, folder: Path, choice: Choice, report: Callable[[str], None]) -> None:
        require_unused(folder)
        self.folder, self._report = folder, report
        self.written = self.problems = 0
        self._depth = len(_common_folder(choice))
        folder.mkdir(parents=True, exist_ok=True)

    def place_of(self, source: str, member: str = "") -> Path:
        """Return the output path for a file, a shard, or a member, which goes in a folder named after its shard."""
        parts = [*_parts(source)[self._depth :], *member.split("/")]
        return self.folder.joinpath(*(_sanitised(part) for part in parts if part not in ("", ".")))

    @contextmanager
    def new_file(self, target: Path) -> Iterator[Path]:
        """Give a path to write, which becomes `target` once the block succeeds."""
        if os.path.lexists(target):
            raise InputError(f"another source has taken {target}")
        draft = self.folder / f".partial-{uuid.uuid4().hex[:8]}"
        try:
            yield draft
            self._make_parents(target)
            draft.rename(target)
        finally:
            draft.unlink(missing_ok=True)

    def _make_parents(self, target: Path) -> None:
        """Create the parent folders, and refuse to write through a link that was created earlier."""
        folder = self.folder
        for name in target.relative_to(self.folder).parts[:-1]:
            if (folder := folder / name).is_symlink():
                raise InputError(f"another source has taken {folder}")
            folder.mkdir(exist_ok=True)

    @contextmanager
    def attempt(self, source: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Readers raise many types of error on damaged files.
            if isinstance(error, OSError) and error.errno in _FATAL:
                raise InputError(f"{self.folder}: {os.strerror(error.errno)}") from error
            self.fail(source, _cause(source, error))

    def fail(self, source: str, cause: str) -> None:
        self.problems += 1
        self._report(f"{source}: {cause}")


def _cause(source: str, error: Exception) -> str:
    if isinstance(error, FileNotFoundError) and not is_remote(source):
        return "no such file" + ("" if Path(source).is_absolute() else "; run this from the folder where score ran")
    if isinstance(error, OSError) and error.strerror and not is_remote(source):
        return error.strerror.lower()
    return str(error) if type(error) is InputError else cause_of(error)


def _parts(source: str) -> tuple[str, ...]:
    """Split an absolute, normalised path into its parts. A URL's host counts as a folder."""
    if is_remote(source):
        url = urlsplit(source)
        return ("/", *filter(None, posixpath.normpath(f"/{url.hostname}/{url.path}").split("/")))
    return Path(os.path.abspath(source)).parts  # noqa: PTH100 (a link keeps its own name)


def _common_folder(choice: Choice) -> tuple[str, ...]:
    common: tuple[str, ...] | None = None
    for paths in choice.paths(kept_only=False):
        sources = (shard_of(path) or path for path in paths)
        for source in {folder_of(source): source for source in sources}.values():
            folder = _parts(as_text(source))[:-1]
            common = folder if common is None else common[: shared_length([common, folder])]
    return common or ()


def _sanitised(name: str) -> str:
    """Sanitise a path component, so that it cannot mean a parent folder, a root or a drive."""
    if os.name == "nt":
        name = re.sub(r"[\\:]", "_", name)
    return "__" if name.rstrip(" ") == ".." else name.replace("/", "_")
