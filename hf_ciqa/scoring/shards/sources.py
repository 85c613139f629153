"""Expands the arguments of `score` into images, which are files or members of shards."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from ...models.image_formats import has_image_suffix
from ..jobs.image_sources import PassedOver, looks_like_image, walk
from .members import HUB_PREFIX, Shard, Source, is_remote, kind_of_shard
from .reading import Search, listed_on_hub, shard_members

_HUB_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*")


def expand_argument(argument: str) -> list[str]:
    """Expand a dataset id to its `hf://` address, and WebDataset's `shard-{000..009}.tar` to its shards."""
    if os.path.lexists(argument):
        return [argument]
    if "{" in argument and kind_of_shard(argument):
        from braceexpand import braceexpand

        with suppress(ValueError):
            return list(braceexpand(argument, escape=False))
    is_like_a_file = has_image_suffix(argument) or kind_of_shard(argument)
    if _HUB_ID.fullmatch(argument) and not is_like_a_file and not os.path.lexists(Path(argument).parent):
        return [f"{HUB_PREFIX}datasets/{argument}"]
    return [argument]


def find_sources(paths: Iterable[str], search: Search) -> Iterator[Source]:
    """As `find_images`, but a shard gives its members."""
    for each in list_sources(paths, search):
        yield from each.members() if isinstance(each, Shard) else [each]


def list_sources(paths: Iterable[str], search: Search) -> Iterator[Source | Shard]:
    """As `find_sources`, but no shard is opened."""
    for path in paths:
        if path.startswith(HUB_PREFIX):
            yield from listed_on_hub(path, search)
        elif _is_folder(path):
            yield from _in_folder(path, search)
        elif kind_of_shard(path):
            yield Shard(path, partial(shard_members, path, search))
        else:
            yield path


def gives_members(path: str) -> bool:
    """Whether `find_sources` would read shards for this path. None is opened to tell."""
    if not _is_folder(path):
        return path.startswith(HUB_PREFIX) or bool(kind_of_shard(path))
    shards: list[str] = []
    return all(map(_is_folder, _loose_images(path, shards, PassedOver()))) and bool(shards)


def _is_folder(path: str) -> bool:
    return not is_remote(path) and os.path.isdir(path)  # noqa: PTH112 (unlike Path.is_dir, it never raises)


def _loose_images(folder: str, shards: list[str], passed_over: PassedOver) -> Iterator[str]:
    for path in walk(folder, lambda path: bool(kind_of_shard(path)) or looks_like_image(path), passed_over):
        if not kind_of_shard(path):
            yield path
        elif Path(path).match("cache-*.arrow"):  # What `datasets` computed from the files beside it.
            passed_over.add_hidden()
        else:
            shards.append(path)


def _in_folder(folder: str, search: Search) -> Iterator[Source | Shard]:
    """Yield a folder's images, or its shards if it has no images. An archive among photos is usually a copy."""
    shards: list[str] = []
    has_images = False
    for path in _loose_images(folder, shards, search.passed_over):
        has_images = has_images or not _is_folder(path)
        yield path
    for shard in shards:
        if has_images:
            search.passed_over.add(shard)
            search.passed_over.has_shards = True
        else:
            yield Shard(shard, partial(shard_members, shard, search, named=False))
