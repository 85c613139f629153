"""Step 6: one row for each image, and the map of the table's scale onto 1 to 5."""

import math
import os
import posixpath

from ...models.errors import InputError
from ..file_finder import fold
from ..rated_rows import Listing, Row, Scale
from .cells import as_ascii
from .options import TableOptions
from .ratings import Rating


def summarise(ratings: list[Rating], options: TableOptions, notes: list[str]) -> Listing:
    """The images are in the order of their first mention."""
    by_image: dict[str, list[Rating]] = {}
    references: dict[str, str] = {}
    distortions: dict[str, str] = {}
    for rating in ratings:
        row = rating.row
        # A file's name need not be UTF-8, as a dataset's text must.
        row.name = posixpath.normpath(row.name).encode("utf-8", "backslashreplace").decode()
        # "Lake" and "lake" are one reference, which must not end up on two sides of a split.
        if row.reference:
            row.reference = references.setdefault(_label_key(row.reference), row.reference)
        if row.distortion:
            row.distortion = distortions.setdefault(_label_key(row.distortion), row.distortion)
        by_image.setdefault(os.path.normpath(row.path) if row.path else row.name, []).append(rating)
    rows = [_merge(group) for group in by_image.values()]
    if len({row.raw_score for row in rows}) == 1:
        first, last, score = ratings[0], ratings[-1], rows[0].raw_score
        cause = "rates only one image" if len(rows) == 1 else f"all {len(rows):,} images have the score {score:g}"
        span = f"rows {first.number} to {last.number}"
        raise InputError(f"{first.header.where}, {span}: {cause}, so there is nothing to rank")
    count = sum(len(rating.scores) for rating in ratings)
    if count > len(rows):
        notes.append(f"there are {count:,} ratings of {len(rows):,} images, so each image has the mean of its own")
    low, high = options.score_range or _range(ratings, notes if count > len(rows) else [])
    sides = {(row.reference, row.part) for row in rows if row.reference}
    if len(sides) > len({reference for reference, _ in sides}):
        notes.append("the table's own split has a reference on two sides, which inflates results; use --protocol")
    scale = Scale(high, low) if options.lower_is_better else Scale(low, high)
    return Listing(rows, scale, notes, _advice_on_missing(ratings))


def _label_key(label: str) -> str:
    return fold(as_ascii(label).replace("\\", "/").rstrip("."))


def _range(ratings: list[Rating], notes: list[str]) -> tuple[float, float]:
    """Infer the scale from individual ratings, since the means of marks out of ten may all lie between 1 and 5."""
    low, high = min(min(each.scores) for each in ratings), max(max(each.scores) for each in ratings)
    if not math.isfinite(high - low):
        raise InputError(
            f"{ratings[0].header.where}: scores from {low:g} to {high:g} are too far apart to compute with"
        )
    if low >= 1 and high <= 5:
        stated = ratings[0].stated
        return stated if stated and stated[0] <= low and 5 < stated[1] < math.inf else (1, 5)
    notes.append(f"the scale is taken to be that of the single ratings, {low:g} to {high:g}; --score-range states it")
    return low, high


def _merge(group: list[Rating]) -> Row:
    """The mean and sample standard deviation of one image's ratings."""
    first = group[0].row
    for other in group[1:]:
        for field, label in (("part", "split"), ("reference", "reference"), ("distortion", "distortion")):
            known, given = getattr(first, field), getattr(other.row, field)
            if known and given and known != given:
                raise other.error(f"{first.name!r} has the {label} {given!r} here, but {known!r} in an earlier row")
            setattr(first, field, known or given)
        summaries = {(row.raw_score, row.raw_std) for row in (first, other.row)}
        if len(summaries) > 1 and any(std is not None for _, std in summaries):
            raise other.error(f"{first.name!r} is in row {group[0].number} too, and rows with a std cannot be averaged")
    scores = [score for rating in group for score in rating.scores]
    if len(scores) > 1 and first.raw_std is None:
        # The clamp keeps rounding from moving the mean of equal ratings.
        first.raw_score = min(max(math.fsum(score / len(scores) for score in scores), min(scores)), max(scores))
        first.raw_std = math.hypot(*(score - first.raw_score for score in scores)) / math.sqrt(len(scores) - 1)
    return first


def _advice_on_missing(ratings: list[Rating]) -> str | None:
    missing = [rating for rating in ratings if not rating.row.found]
    if any(rating.row.name.startswith(("http:/", "https:/")) for rating in missing):
        return "a table's URLs are not fetched"
    if any(rating.header.is_score_file and "::" in rating.row.name for rating in missing):
        return "only `hf-ciqa score` reads images that lie in shards"
    if any(rating.header.sheet.guessed_row and not rating.row.name.isascii() for rating in missing):
        return "the table was taken for Windows-1252, and --encoding names another"
    return None
