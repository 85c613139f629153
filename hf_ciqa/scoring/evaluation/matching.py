"""Matches scores to rated images, even if they were computed in another folder or on converted files."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...data.file_finder import fold, is_image_name, stem_key
from ...models.errors import InputError
from ..picture_names import plain_path, shared_length
from .predictions import Predictions

Parts = tuple[str, ...]


@dataclass(frozen=True)
class _Name:
    written: str
    #: The folders and the file's stem, in any letter case.
    parts: Parts
    file: str

    @classmethod
    def of(cls, written: str) -> "_Name":
        *folders, file = plain_path(written).split("/")
        stem = file.rpartition(".")[0] if is_image_name(file) else file
        return cls(written, (*(fold(each) for each in folders if each not in ("", ".")), stem_key(stem)), file)

    def likeness(self, other: "_Name") -> tuple[int, bool, bool]:
        shared = shared_length([self.parts[::-1], other.parts[::-1]])
        return shared, fold(self.file) == fold(other.file), self.file == other.file


def match_scores(predictions: Predictions, names: Sequence[str]) -> dict[int, float]:
    """Map each index in `names` to its score, if it has one. Rows that match no image are ignored.

    `names` must list all parts of a split, or a training image could pass for a test image of the same file name.
    """
    rated = [_Name.of(name) for name in names]
    rows = [(_Name.of(name), score) for name, score in predictions.scores if math.isfinite(score)]
    claims: defaultdict[int, list[tuple[_Name, float]]] = defaultdict(list)
    for (name, score), places in zip(rows, _candidates([name for name, _ in rows], rated), strict=True):
        best = max((name.likeness(rated[place]) for place in places), default=None)
        places = [place for place in places if name.likeness(rated[place]) == best]
        if len({names[place] for place in places}) > 1:
            raise InputError(
                f"{predictions.where}: {name.written!r} could be {names[places[0]]!r} or {names[places[-1]]!r}; "
                "the file must name their folders and extensions"
            )
        for place in places:
            claims[place].append((name, score))
    return {place: _likeliest(own, rated[place], predictions.where) for place, own in claims.items()}


def _candidates(given: list[_Name], rated: list[_Name]) -> list[list[int]]:
    """For each given name, the rated images that share the longest end of its path."""
    index: defaultdict[Parts, list[int]]
    # If the names include the dataset's subfolders, those must match too, so that noise/1.png is not taken for
    # blur/1.png.
    for root in range(shared_length(name.parts[:-1] for name in rated) + 1):
        index = defaultdict(list)
        for place, name in enumerate(rated):
            index[name.parts[root:]].append(place)
        if any(tail in index for name in given for tail in _tails(name.parts)[:-1]):
            break
    else:
        for place, name in enumerate(rated):
            for tail in _tails(name.parts[root + 1 :]):
                index[tail].append(place)
    return [next((index[tail] for tail in _tails(name.parts) if tail in index), []) for name in given]


def _tails(parts: Parts) -> list[Parts]:
    return [parts[start:] for start in range(len(parts))]


def _likeliest(claims: list[tuple[_Name, float]], image: _Name, where: str) -> float:
    best = max(name.likeness(image) for name, _ in claims)
    (first, score), *others = (claim for claim in claims if claim[0].likeness(image) == best)
    for other, other_score in others:
        if other_score != score:
            raise InputError(
                f"{where}: {image.written!r} has two scores, {score:g} as {first.written!r} and {other_score:g} as "
                f"{other.written!r}; keep one"
            )
    return score
