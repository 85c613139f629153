"""Which pictures of two sets have the same name, whatever their root folders and extensions."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...models.image_formats import has_image_suffix
from ..picture_names import shared_length

Pair = tuple[int, int]
# What upscalers append to a name, as in baby_out, baby_x4_SwinIR and 0801x4.
_TAG = re.compile(r"(?:[-_. ]|x\d).*", re.DOTALL)


class _Name(NamedTuple):
    place: int
    folders: tuple[str, ...]
    #: Case-folded, and without the extension.
    stem: str
    file: str


class _Side(NamedTuple):
    names: list[_Name]
    #: How many folders all of its pictures share.
    root: int


def pair_by_name(first: Sequence[str], second: Sequence[str]) -> list[Pair]:
    """Return the index pairs from the matching rule that pairs most pictures. No picture is in two pairs."""
    a, b = _side(first), _side(second)
    pairs = _most_pairs(a, b)
    if len(pairs) < min(len(first), len(second)) and any(tags := (_tag(a), _tag(b))):
        pairs = max(pairs, _most_pairs(_untagged(a, tags[0]), _untagged(b, tags[1])), key=len)
    return sorted(pairs)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _side(paths: Sequence[str]) -> _Side:
    known: dict[str, tuple[str, ...]] = {}
    names = []
    for place, path in enumerate(paths):
        folder, _, file = path.rpartition("/")
        if folder not in known:
            known[folder] = tuple(part for part in _folded(folder).split("/") if part not in ("", "."))
        stem = file.rpartition(".")[0] if has_image_suffix(file) else file
        names.append(_Name(place, known[folder], _folded(stem), file))
    return _Side(names, shared_length(known.values()))


def _tag(side: _Side) -> str:
    """The ending that all of a side's names share, if it looks like a tag."""
    ending = os.path.commonprefix([name.stem[::-1] for name in side.names])[::-1]  # noqa: RUF071 (these are no paths)
    found = _TAG.search(ending)
    return found[0] if found and len(side.names) > 1 else ""


def _untagged(side: _Side, tag: str) -> _Side:
    return side._replace(names=[name._replace(stem=name.stem.removesuffix(tag)) for name in side.names])


def _most_pairs(a: _Side, b: _Side) -> list[Pair]:
    stems = {name.stem for name in a.names} & {name.stem for name in b.names}
    first, second = ([name for name in side.names if name.stem in stems] for side in (a, b))
    best: list[Pair] = []
    for start_a, start_b in _starts(a, b):
        if len(best) == min(len(first), len(second)):
            break
        best = max(best, _pairs(first, start_a, second, start_b), key=len)
    return best


def _starts(a: _Side, b: _Side) -> Iterator[tuple[slice, slice]]:
    """Yield which folders of each side count as part of a name, from the strictest rule to the loosest."""
    # If one side's pictures are all in one subfolder, its root includes that folder and the other side's does not.
    yield from ((slice(start, None), slice(b.root, None)) for start in range(a.root, -1, -1))
    yield from ((slice(a.root, None), slice(start, None)) for start in range(b.root - 1, -1, -1))
    # The pictures may have been sorted into other folders or shards.
    deepest = min(max(len(name.folders) for name in side.names) for side in (a, b))
    yield from ((slice(-count, None), slice(-count, None)) for count in range(deepest, 0, -1))
    yield slice(0), slice(0)


def _pairs(first: list[_Name], folders_a: slice, second: list[_Name], folders_b: slice) -> list[Pair]:
    """Match exact file names first and then stems, so that a.png and a.jpg can each have a partner."""
    pairs: dict[int, int] = {}
    for field in ("file", "stem"):
        taken = set(pairs.values())
        a = _unique([name for name in first if name.place not in pairs], folders_a, field)
        b = _unique([name for name in second if name.place not in taken], folders_b, field)
        pairs |= {place: b[key] for key, place in a.items() if key in b}
    return list(pairs.items())


def _unique(names: list[_Name], folders: slice, field: str) -> dict[tuple[str, ...], int]:
    keys = [(*name.folders[folders], getattr(name, field)) for name in names]
    counts = Counter(keys)
    return {key: name.place for key, name in zip(keys, names, strict=True) if counts[key] == 1}
