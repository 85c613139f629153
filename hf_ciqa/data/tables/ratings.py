"""Users' own ratings: a table becomes one row for each image, or a message with the file, row and cause."""

import math
import os
import posixpath
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ..file_finder import Finder, fold
from ..rated_rows import PART_SPELLINGS, Listing, Row, Scale
from .cells import NumberReader, as_ascii, as_text
from .columns import Header, TableOptions, find_header, plain
from .file_formats import COMMENT_MARKS, Sheet, read_sheets

# How pandas, R and Excel write an unknown spread.
_UNKNOWN = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "#div/0!"}
_FOOTERS = {"total", "totals", "grandtotal", "sum", "average", "avg", "mean", "median", "std", "stdev", "min", "max"}


@dataclass(slots=True)
class Rating:
    """A row as the table has it, perhaps one rater's."""

    table: str
    number: int
    row: Row

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.table}, row {self.number}: {cause}")


def read_table(path: Path, root: Path | None = None, options: TableOptions | None = None) -> Listing:
    """List a table's images. Their paths are absolute, or relative to `root` or to the table."""
    options = options or TableOptions()
    sheets = read_sheets(path, options.encoding)
    notes: list[str] = []
    ratings = read_ratings(str(path), sheets, options, notes)
    locate(ratings, [root, path.parent] if root else [path.parent])
    listing = summarise(ratings, options, notes)
    if sheets[0].guessed_row and any(row.path is None and not row.name.isascii() for row in listing.rows):
        listing.missing_advice = "the table was taken for Windows-1252, and --encoding names another"
    return listing


def read_part_tables(tables: dict[Path, str], options: TableOptions) -> Listing:
    """List an image folder whose subfolders are the parts, each with its own table."""
    ratings: list[Rating] = []
    notes: list[str] = []
    for path, part in tables.items():
        own = read_ratings(str(path), read_sheets(path, options.encoding), options, notes)
        locate(own, [path.parent])
        for rating in own:
            rating.row.name, rating.row.part = posixpath.join(path.parent.name, rating.row.name), part
        ratings += own
    return summarise(ratings, options, notes)


def read_ratings(where: str, sheets: list[Sheet], options: TableOptions, notes: list[str]) -> list[Rating]:
    """The rows below the header. What was assumed or left out is added to `notes`."""
    header = find_header(where, sheets, options)
    score_heading = header.headings[header.columns["score"]]
    if "dmos" in plain(score_heading) and not (options.lower_is_better or options.higher_is_better):
        place = f"{where}, row {header.number}" if header.number else where
        raise InputError(
            f"{place}: a column named {score_heading!r} falls with quality in some studies and rises in others; "
            "give --lower-is-better or --higher-is-better"
        )
    records = list(_records(where, header))
    if row := header.sheet.guessed_row:
        notes.append(f"row {row} is not UTF-8 and was read as Windows-1252; --encoding names another encoding")
    while records and plain(label := as_text(records[-1][1]["image"])) in _FOOTERS:
        notes.append(f"row {records.pop()[0]}, {label!r}, sums up the table and is left out")
    if not records:
        raise InputError(f"{where}: has no rows below its header")
    numeric = (record[role] for _, record in records for role in ("score", "std") if role in record)
    numbers = NumberReader(numeric, options.decimal, header.sheet.delimiter)
    ratings = []
    for number, record in records:
        try:
            ratings.append(Rating(where, number, _row(record, numbers, options)))
        except ValueError as error:
            raise InputError(f"{where}, row {number}: {error}") from None
    return ratings


def _records(where: str, header: Header) -> Iterator[tuple[int, dict[str, Any]]]:
    """The cells of each role, for each row that is not blank, a comment or the header again."""
    headings, delimiter = header.headings, header.sheet.delimiter
    # An unquoted decimal comma spills a number into the column after it, which shows if that one has no heading.
    after_numbers = [header.columns[role] + 1 for role in ("score", "std") if role in header.columns]
    spill = [n for n in after_numbers if delimiter == "," and n < len(headings) and not headings[n]]
    for number, cells in header.sheet.rows():
        texts = [as_text(cell) for cell in cells]
        if number <= header.number or not any(texts) or texts == headings:
            continue
        if texts[0].startswith(COMMENT_MARKS) and not any(texts[1:]):
            continue
        if delimiter and (any(texts[len(headings) :]) or any(n < len(texts) and texts[n].isdigit() for n in spill)):
            raise InputError(f"{where}, row {number}: has more cells than headings; quote any that holds {delimiter!r}")
        yield number, {role: cells[n] if n < len(cells) else None for role, n in header.columns.items()}


def _row(record: dict[str, Any], numbers: NumberReader, options: TableOptions) -> Row:
    def number(role: str) -> float:
        try:
            return numbers.read(record[role])
        except ValueError as error:
            raise ValueError(f"the {role} {error}") from None

    image = record["image"]
    name = as_text(image.get("path") if isinstance(image, dict) else image).replace("\\", "/")
    if not name:
        raise ValueError("names no image")
    row = Row(name, number("score"))
    if options.score_range and not options.score_range[0] <= row.raw_score <= options.score_range[1]:
        raise ValueError(f"the score {row.raw_score:g} lies outside --score-range")
    if as_text(record.get("std")).lower() not in _UNKNOWN:
        row.raw_std = number("std")
        if row.raw_std < 0:
            raise ValueError(f"the std {row.raw_std:g} is negative")
    if "split" in record:
        row.part = PART_SPELLINGS.get(part := as_ascii(record["split"]).lower())
        if row.part is None:
            raise ValueError(f"the split {part[:60]!r} is not train, validation or test")
    row.reference = as_text(record.get("reference")) or None
    row.distortion = as_text(record.get("distortion")) or None
    if scenes := record.get("scenes"):
        listed = scenes if isinstance(scenes, list) else re.split(r"[,;|]", as_text(scenes))
        row.scenes = tuple(filter(None, map(as_text, listed)))
    return row


def locate(ratings: list[Rating], bases: list[Path]) -> None:
    """Find the images from the one base that holds most of them, so that two folders are never mixed."""
    names = dict.fromkeys(rating.row.name for rating in ratings)
    found: list[dict[str, str]] = []
    for finder in map(Finder, bases):
        paths = ((name, finder.find(os.path.expanduser(name))) for name in names)  # noqa: PTH111 (keeps the text)
        found.append({name: path for name, path in paths if path})
    best = max(found, key=len)
    if not best:
        below = [path for path in bases[0].absolute().rglob("*") if path.name in names]
        uses = Counter(path.name for path in below)
        best = {path.name: str(path) for path in below if uses[path.name] == 1}
    for rating in ratings:
        rating.row.path = best.get(rating.row.name)


def summarise(ratings: list[Rating], options: TableOptions, notes: list[str]) -> Listing:
    """One row for each image, in the order of first mention, and the map onto 1 to 5."""
    by_image: dict[str, list[Rating]] = {}
    references: dict[str, str] = {}
    distortions: dict[str, str] = {}
    for rating in ratings:
        rating.row.name = posixpath.normpath(rating.row.name)
        # "Lake" and "lake" are one reference, which must not end up on two sides of a split.
        if reference := rating.row.reference:
            rating.row.reference = references.setdefault(fold(reference.replace("\\", "/")), reference)
        if distortion := rating.row.distortion:
            rating.row.distortion = distortions.setdefault(fold(distortion), distortion)
        key = os.path.normpath(rating.row.path) if rating.row.path else rating.row.name
        by_image.setdefault(key, []).append(rating)
    rows = [_merge(group) for group in by_image.values()]
    low, high = min(row.raw_score for row in rows), max(row.raw_score for row in rows)
    if low == high:
        cause = "rates only one image" if len(rows) == 1 else f"all {len(rows):,} images have the score {low:g}"
        first, last = ratings[0], ratings[-1]
        raise InputError(f"{first.table}, rows {first.number} to {last.number}: {cause}, so there is nothing to rank")
    if not math.isfinite(high - low):
        raise InputError(f"{ratings[0].table}: scores from {low:g} to {high:g} are too far apart to compute with")
    low, high = options.score_range or ((1, 5) if low >= 1 and high <= 5 else (low, high))
    if len(rows) < len(ratings):
        notes.append(f"{len(ratings):,} rows rate {len(rows):,} images, so each image has the mean of its rows")
    sides = {(row.reference, row.part) for row in rows if row.reference}
    if len(sides) > len({reference for reference, _ in sides}):
        notes.append("the table's own split has a reference on two sides, which flatters results; --protocol does not")
    return Listing(rows, Scale(high, low) if options.lower_is_better else Scale(low, high), notes)


def _merge(group: list[Rating]) -> Row:
    """The mean and sample standard deviation of one image's ratings."""
    first = group[0].row
    if len(group) == 1:
        return first
    for other in group[1:]:
        for field, label in (("part", "split"), ("reference", "reference"), ("distortion", "distortion")):
            known, given = getattr(first, field), getattr(other.row, field)
            if known and given and known != given:
                raise other.error(f"{first.name!r} has the {label} {given!r} here, but {known!r} in an earlier row")
            setattr(first, field, known or given)
        summaries = {(row.raw_score, row.raw_std) for row in (first, other.row)}
        if len(summaries) > 1 and any(std is not None for _, std in summaries):
            raise other.error(f"{first.name!r} is in row {group[0].number} too, and rows with a std cannot be averaged")
    if first.raw_std is None:
        scores = [rating.row.raw_score for rating in group]
        # The clamp keeps rounding from moving the mean of equal ratings.
        first.raw_score = min(max(math.fsum(score / len(scores) for score in scores), min(scores)), max(scores))
        first.raw_std = math.hypot(*(score - first.raw_score for score in scores)) / math.sqrt(len(scores) - 1)
    return first
