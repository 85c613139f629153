"""One of N parts of a job. Each part works out its own images, from their names alone."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator

import xxhash

from ...models.errors import InputError
from ..shards.members import HUB_PREFIX, Member, Shard, Source, is_remote, kind_of_shard, path_of, shard_in
from .earlier_rows import identity

#: Every row of a part has this field, as `2/8`.
FIELD = "part"


class Part:
    """Assigns files by a hash of their names, and shards round-robin by name so that few parts read each one.

    `arguments` are the paths that the command was given.
    """

    def __init__(self, text: str, arguments: Iterable[str] = ()) -> None:
        found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise InputError(f"--part {text}: give I/N with I from 1 to N, such as 2/8")
        self._index, self._count = int(found[1]) - 1, int(found[2])
        self._folders = {_names_from_root(each) for each in arguments if os.path.isdir(each)}  # noqa: PTH112
        self._shards: dict[bytes, Shard] = {}
        #: For each shard that this part reads: its place among the parts that share the shard, and their number.
        self._shares: dict[bytes, tuple[int, int]] = {}
        self.has_assigned_shards = self.job_has_sources = False

    def __str__(self) -> str:
        return f"{self._index + 1}/{self._count}"

    def own_files(self, listed: Iterable[Source | Shard]) -> Iterator[Source]:
        """Yield this part's files. Shards are kept for `own_members`, which assigns them once all are known."""
        for each in listed:
            self.job_has_sources = True
            if isinstance(each, Shard):
                self._shards.setdefault(identity(each.path), each)
            elif isinstance(each, Member) and each.path.startswith(HUB_PREFIX) and each.error:
                raise InputError(f"{each.path}: {each.error}")  # Without the full listing, the parts would disagree.
            elif self.holds_file(path_of(each)):
                yield each

    def own_members(self) -> Iterator[Member]:
        kinds: dict[str | None, list[bytes]] = {}
        for name, shard in sorted(self._shards.items(), key=lambda each: (self._name_of(each[1].path), each[0])):
            kinds.setdefault(_assignment_group(shard.path), []).append(name)
        for names in kinds.values():
            if len(names) >= self._count:
                self._shares |= dict.fromkeys(names[self._index :: self._count], (0, 1))
            else:
                place, number = divmod(self._index, len(names))
                self._shares[names[number]] = (place, len(range(number, self._count, len(names))))
        self.has_assigned_shards = True
        for name in self._shares:
            yield from (member for member in self._shards[name].members() if self.holds_member(member.path))

    def holds_file(self, path: str) -> bool:
        if not is_remote(path) and not os.path.splitext(path)[1] and not os.path.isfile(path):  # noqa: PTH113, PTH122
            return True  # A folder that is missing or cannot be listed may hide images of every part.
        return _hashed(self._name_of(path)) % self._count == self._index

    def holds_member(self, path: str) -> bool:
        """Whether a member belongs to this part. Every part that reads a damaged shard reports the damage."""
        if kind_of_shard(path) and identity(path) in self._shares:
            return True
        shard = shard_in(path) or path
        place, sharers = self._shares.get(identity(shard), (None, 1))
        return _hashed(path.removeprefix(shard)) % sharers == place

    def _name_of(self, path: str) -> str:
        """Return a name that is the same on every machine, wherever the images are mounted."""
        if is_remote(path):
            return path
        names = _names_from_root(path)
        depth = next((depth for depth in range(len(names)) if names[:depth] in self._folders), -1)
        return unicodedata.normalize("NFC", "/".join(names[depth:]))


def _names_from_root(path: str) -> tuple[str, ...]:
    # Every part does this for every file of the job, and `Path` is several times slower.
    return tuple(os.path.abspath(path).rstrip(os.sep).split(os.sep))  # noqa: PTH100, PTH206


def _assignment_group(shard: str) -> str | None:
    """Return the group that a shard is assigned within. Each kind of shard is assigned separately.

    Otherwise a table of captions beside each tar would leave every second part idle, and a part's output among the
    shards would shift them for the parts that start later.
    """
    from ..score_files import is_score_file  # pyarrow is slow to import.

    kind = kind_of_shard(shard)
    return "scores" if kind == "parquet" and not is_remote(shard) and is_score_file(shard) else kind


def _hashed(name: str) -> int:
    return xxhash.xxh3_64_intdigest(name.encode("utf-8", "backslashreplace"))


def require_same_part(begun: object, part: Part | None, output: object) -> None:
    """`begun` is the `part` field of a row in `output`."""
    if (begun or None) != (part and str(part)):
        was = f"as --part {begun}" if begun else "without --part"
        raise InputError(f"{output}: was begun {was}; resume it in the same way, or give another --output")
