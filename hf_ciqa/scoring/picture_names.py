"""A picture's name as folders and a file, for finding the same picture in another place."""

from collections.abc import Iterable, Sequence
from itertools import takewhile

from .shards.members import SEPARATOR, kind_of_shard, shard_in, unpacked_name


def plain_path(path: str, key: str | None = None) -> str:
    """With forward slashes, and a shard as a folder. A table's row goes by its `key`, in a folder for its column."""
    if SEPARATOR in path and (shard := shard_in(path)):
        member = unpacked_name(path.removeprefix(shard + SEPARATOR))
        if kind_of_shard(shard) in ("parquet", "arrow"):
            row, _, column = member.partition("/")
            member = f"{column}/{key or row}"
        path = f"{shard}/{member}"
    return path.replace("\\", "/")


def shared_length(sequences: Iterable[Sequence[str]]) -> int:
    """How many items all the sequences begin with."""
    return sum(1 for _ in takewhile(lambda items: len(set(items)) == 1, zip(*sequences, strict=False)))
