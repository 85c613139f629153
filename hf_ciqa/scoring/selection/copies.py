"""The kept images as files: copies or links."""

import io
import re
import shutil
import stat
from contextlib import suppress
from pathlib import Path

from PIL import Image

from ...models.errors import InputError
from ..score_files import as_text
from ..shards.members import SEPARATOR, is_remote, kind_of_shard, unpacked_name
from ..shards.reading import Search, shard_members
from .choice import Choice, ScoredMember
from .destination import Destination
from .places import shard_of

CHANGED = "has changed since it was scored; run score --resume"


def place_files(choice: Choice, destination: Destination, *, link: bool) -> None:
    for path in (as_text(path) for paths in choice.paths() for path in paths if not shard_of(path)):
        with destination.attempt(path):
            if is_remote(path):
                raise InputError("is not a local file, and is not fetched")
            if not stat.S_ISREG(Path(path).stat().st_mode):
                raise InputError("not a regular file")
            with destination.new_file(destination.place_of(path)) as draft:
                if link:
                    draft.symlink_to(Path(path).absolute())
                else:
                    shutil.copy2(path, draft)
            destination.written += 1


def unpack_members(choice: Choice, destination: Destination) -> None:
    for shard, members in choice.shards():
        by_column: dict[str | None, dict[str, ScoredMember]] = {}
        for name, member in members.items():
            if member.is_kept:
                by_column.setdefault(_column_of(shard, name), {})[name] = member
        for column, wanted in by_column.items():
            _unpack(shard, column, wanted, destination)


def _column_of(shard: str, name: str) -> str | None:
    """`turns.photo` for a table's `7/turns/0/photo`."""
    if kind_of_shard(shard) in ("tar", "zip"):
        return None
    return re.sub(r"/\d+(?=/|\Z)", "", name.partition("/")[2]).replace("/", ".")


def _unpack(shard: str, column: str | None, wanted: dict[str, ScoredMember], destination: Destination) -> None:
    cause = CHANGED
    for member in shard_members(shard, Search(column)):
        name = member.path.removeprefix(shard + SEPARATOR)
        if member.key is None:
            cause = member.error or cause
        elif name in wanted and wanted[name].key in (None, member.key):
            del wanted[name]
            with destination.attempt(member.path):
                if member.loaded().error:
                    raise InputError(member.error)
                content = Path(member.content).read_bytes() if isinstance(member.content, str) else member.content
                name = unpacked_name(name) if column is None else name + _extension_of(content)
                with destination.new_file(destination.place_of(shard, name)) as draft:
                    draft.write_bytes(content)
                destination.written += 1
            if not wanted:
                return
    destination.fail(shard, f"{len(wanted):,} of its kept images not found: {cause}")


def _extension_of(content: bytes) -> str:
    with suppress(OSError, Image.DecompressionBombError), Image.open(io.BytesIO(content)) as image:
        return ".jpg" if image.format in ("JPEG", "MPO") else f".{image.format}".lower()
    return ""
