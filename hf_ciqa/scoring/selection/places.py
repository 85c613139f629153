"""The folder and the shard in a row's path. Paths are bytes here, as `ScoreFiles` gives them."""

import os
from functools import lru_cache

from ..score_files import as_text
from ..shards.members import SEPARATOR, kind_of_shard, shard_in

_SEPARATOR, _OWN_SLASH = SEPARATOR.encode(), os.sep.encode()


@lru_cache(maxsize=2**16)
def _kind(path: bytes) -> str | None:
    return kind_of_shard(as_text(path))


def shard_of(path: bytes) -> bytes | None:
    """As `shard_in`, but quick enough for millions of rows."""
    head, is_member, _ = path.partition(_SEPARATOR)
    if not is_member:
        return None
    if _kind(head):
        return head
    shard = shard_in(as_text(path))
    return None if shard is None else shard.encode("utf-8", "surrogateescape")


def folder_of(path: bytes) -> bytes:
    """With its last slash. An archive has folders of its own, and a table counts as one folder."""
    if _SEPARATOR in path and (shard := shard_of(path)):
        start = len(shard) + len(_SEPARATOR)
        return path[: max(path.rfind(b"/", start) + 1 if _kind(shard) in ("tar", "zip") else 0, start)]
    return path[: path.replace(_OWN_SLASH, b"/").rfind(b"/") + 1]
