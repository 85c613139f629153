"""Chooses which rows of the report get a picture, and reads the images of rows again."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from PIL import Image

from ...models.images import ImageError, decode, open_image
from ..shards.members import HUB_PREFIX, Member, is_remote, shard_in
from ..shards.reading import Search
from ..shards.sources import find_sources

MOST_PICTURES = 1000
#: A shard has to be read from its start, so pictures come from only as many shards as hold this many images.
MOST_MEMBERS_READ = 20_000
_SIDE = 160

#: A row's path, and how many earlier rows have it too. An archive may hold several members with one name.
ImageKey = tuple[str, int]


def picture_side(count: int) -> int:
    """A small job gets larger pictures, with no more pixels in all."""
    return 2 * _SIDE if count <= MOST_PICTURES // 4 else _SIDE


def places_with_pictures(paths: Sequence[str]) -> list[int]:
    """Choose indices into paths sorted by score: a tenth of the quota from each end, the rest evenly between."""
    shards = [shard_in(path) for path in paths]
    read, members = set(), 0
    for shard, size in Counter(filter(None, shards)).items():
        if members < MOST_MEMBERS_READ:
            read.add(shard)
            members += size
    places = [place for place, shard in enumerate(shards) if shard in read or not (shard or is_remote(paths[place]))]
    if len(places) <= MOST_PICTURES:
        return places
    end = MOST_PICTURES // 10
    middle, count = places[end:-end], MOST_PICTURES - 2 * end
    steps = (round(step * (len(middle) - 1) / (count - 1)) for step in range(count))
    return [*places[:end], *(middle[step] for step in steps), *places[-end:]]


def images_of(keys: Iterable[ImageKey], column: str | None) -> Iterator[tuple[ImageKey, Any]]:
    """Yield each key with its image source. A shard is read only as far as its last wanted member."""
    by_shard: defaultdict[str, set[ImageKey]] = defaultdict(set)
    for key in keys:
        path = key[0]
        shard = None if os.path.lexists(path) else shard_in(path)
        if shard or path.startswith(HUB_PREFIX):
            by_shard[shard or path].add(key)
        else:
            yield key, path
    for shard, wanted in by_shard.items():
        yield from _members_of(shard, wanted, column)


def decoded(
    source: Any, max_pixels: int, bit_depth: int | None = None, shorter_side: int | None = None
) -> Image.Image | None:
    """Decode a row's image again. Returns None for a URL, which is not fetched twice, and for a file that is gone."""
    try:
        with open_image(source, max_pixels=max_pixels) as opened:
            return decode(opened, shorter_side=shorter_side, release=True, bit_depth=bit_depth)
    except ImageError:
        return None


def _members_of(shard: str, wanted: set[ImageKey], column: str | None) -> Iterator[tuple[ImageKey, Any]]:
    paths, seen = {path for path, _ in wanted}, Counter[str]()
    # A shard that the job named twice has its rows twice, and is read twice here.
    while wanted:
        before = seen.copy()
        for member in find_sources([shard], Search(column)):
            if isinstance(member, Member) and member.path in paths:
                if (key := (member.path, seen[member.path])) in wanted:
                    wanted.remove(key)
                    yield key, member.loaded().image
                seen[member.path] += 1
            if not wanted:
                return
        wanted = {key for key in wanted if seen[key[0]] > before[key[0]]}
