"""Opening a shard wherever it lies, and listing a dataset on the Hub."""

import stat
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from ...models.image_files import open_url
from ...models.image_formats import has_image_suffix
from ...models.images import ImageError, is_url
from ..jobs.image_sources import PassedOver, is_clutter
from .archives import tar_members, zip_members
from .members import HUB_PREFIX, Member, NoImageColumn, cause_of, check_size, kind_of_shard
from .url_file import open_in_parts


def shard_members(shard: str, column: str | None, passed_over: PassedOver, *, named: bool = True) -> Iterator[Member]:
    """Whatever goes wrong ends in a member that says so. A table without images is an error only if it was `named`."""
    kind, last = kind_of_shard(shard), None
    try:
        with _open(shard, in_order=kind == "tar") as file:
            if kind in ("tar", "zip"):
                members = (tar_members if kind == "tar" else zip_members)(file, shard, column, passed_over)
            else:
                from . import tables  # pyarrow is slow to import.

                members = (tables.parquet_members if kind == "parquet" else tables.arrow_members)(file, shard, column)
            for member in members:
                last = member.key or last
                yield member
    except Exception as error:  # Readers meet damaged files with errors of every kind.
        if isinstance(error, NoImageColumn) and not named:
            passed_over.add(shard)
        else:
            lost = "" if last is None else f"; what follows the key {last} is lost"
            yield Member.damage(shard, cause_of(error) + lost)


def _open(shard: str, *, in_order: bool) -> IO[bytes]:
    if shard.startswith(HUB_PREFIX):
        return _hub().open(shard)
    if is_url(shard):
        return open_url(shard) if in_order else open_in_parts(shard)
    status = Path(shard).stat()
    if not stat.S_ISREG(status.st_mode):  # Opening a named pipe would wait for ever.
        raise ImageError("not a regular file")
    if not status.st_size:
        raise ImageError("empty file")
    return Path(shard).open("rb")


def _hub() -> Any:
    from huggingface_hub import HfFileSystem, constants

    return HfFileSystem(endpoint=constants.ENDPOINT)


def hub_members(address: str, column: str | None, passed_over: PassedOver) -> Iterator[Member]:
    """The shards and the loose images at an `hf://` address: a repository, a folder, a file or a pattern."""
    try:
        hub = _hub()
        place = hub.resolve_path(address)
        matches = hub.glob(address, detail=True) if "*" in address else {address: hub.info(address)}
        files = sorted(
            {
                file
                for name, found in matches.items()
                for file in (hub.find(name) if found["type"] == "directory" else [found["name"]])
            }
        )
        if not files:
            raise FileNotFoundError("no file matches")
        repository = place.unresolve().removesuffix(place.path_in_repo).rstrip("/")
    except Exception as error:
        yield Member.damage(address, cause_of(error))
        return
    for file in files:
        name, path = file.removeprefix(f"{repository}/"), HUB_PREFIX + file
        if any(map(is_clutter, name.split("/"))):
            passed_over.add_hidden()
        elif kind_of_shard(name):
            yield from shard_members(path, column, passed_over, named=len(files) == 1)
        elif has_image_suffix(name):
            yield Member(path, HUB_PREFIX + repository, name, partial(_download, hub, path))
        else:
            passed_over.add(name)


def _download(hub: Any, path: str) -> bytes:
    with hub.open(path) as file:
        check_size(file.size)
        return file.read()
