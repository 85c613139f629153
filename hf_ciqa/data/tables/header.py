"""Step 2: which sheet holds the ratings, and where its header ends, if it has one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from itertools import islice, zip_longest

from ...models.errors import InputError
from ..file_finder import is_image_name
from .cells import as_text, is_blank, is_number
from .file_formats import COMMENT_MARKS, Sheet
from .headings import candidates, families, listed, named_raters
from .options import TableOptions

HEADER_WITHIN = 100
TextRow = tuple[int, list[str]]
# Cells may contain commas or spaces, so the other delimiters take priority in a table with no header.
_PRIORITY = {" ": 0, ",": 1}


class Layout(Enum):
    headed = auto()
    #: The headings are the columns' numbers, from 1.
    no_header = auto()
    #: The headings are the images, and each row is a rater's.
    images_across = auto()


@dataclass(frozen=True)
class Header:
    where: str
    sheet: Sheet
    #: The last row above the ratings; 0 where the headings are no row of the file.
    number: int
    headings: list[str]
    #: The first rows below it, each at least as wide as the headings.
    sample: list[list[str]]
    layout: Layout = Layout.headed

    @property
    def place(self) -> str:
        return f"{self.where}, row {self.number}" if self.number and self.layout != Layout.no_header else self.where

    @property
    def is_score_file(self) -> bool:
        """Whether `hf-ciqa score` wrote it."""
        return self.sheet.is_printed_scores or {"path", "score", "model", "format_version"} <= set(self.headings)


def find_header(where: str, sheets: list[Sheet], options: TableOptions, notes: list[str]) -> Header:
    """The first row that names the images and the ratings, under any delimiter and on any one sheet."""
    titles = [sheet.title for sheet in sheets if sheet.title]
    if options.sheet is not None:
        sheets = [sheet for sheet in sheets if as_text(sheet.title).casefold() == options.sheet.strip().casefold()]
        if not sheets:
            raise InputError(f"{where}: has no sheet {options.sheet!r}; its sheets are: {listed(titles)}")
    starts = [(sheet, rows) for sheet in sheets if (rows := _first_rows(sheet))]
    for find in (_headed, _images_across, _over_image_names, _without_header, _nearest):
        ranked = [found for sheet, rows in starts if (found := find(where, sheet, rows, options))]
        if find is not _nearest and len(several := [each.sheet.title for _, each in ranked if each.sheet.title]) > 1:
            raise InputError(f"{where}: the sheets {listed(several)} all hold ratings; choose one with --sheet")
        if ranked:
            header = max(ranked, key=lambda found: found[0])[1]
            if row := header.sheet.guessed_row:
                notes.append(f"row {row} is not UTF-8 and was read as Windows-1252; --encoding names another encoding")
            return header
    raise InputError(f"{where}: is empty")


Ranked = tuple[tuple[int, ...], Header] | None


def _first_rows(sheet: Sheet) -> list[TextRow]:
    rows = []
    # Quoting errors are expected under a wrong delimiter. Under the right one, they are raised again when rows are
    # read.
    with suppress(InputError):
        for number, cells in islice(sheet.rows(), 2 * HEADER_WITHIN):
            if any(texts := [as_text(cell) for cell in cells]):
                rows.append((number, texts))
    return rows


def _header(
    where: str, sheet: Sheet, rows: list[TextRow], last: int, headings: list[str], layout: Layout = Layout.headed
) -> Header:
    sample = [texts + [""] * (len(headings) - len(texts)) for number, texts in rows if number > last]
    return Header(where, sheet, last, headings, sample, layout)


def _filled(texts: Sequence[str]) -> int:
    return sum(map(bool, texts))


def _may_head(sheet: Sheet, rows: list[TextRow]) -> list[TextRow]:
    """Return the rows that could be the header. Spaces are not a delimiter in a row that contains another one."""
    if rows[0][0] == 0:
        return rows[:1]
    return [
        (number, texts)
        for number, texts in rows
        if number <= HEADER_WITHIN and not (sheet.delimiter == " " and re.search(r"[,;|\t]", "".join(texts)))
    ]


def _names_ratings(headings: list[str], options: TableOptions) -> bool:
    if options.rater_columns:
        return any(named_raters(options.rater_columns, headings).values())
    return bool(candidates("score", headings, options) or (not options.score_column and families(headings)))


def _headed(where: str, sheet: Sheet, rows: list[TextRow], options: TableOptions) -> Ranked:
    following = dict(zip((number for number, _ in rows), rows[1:], strict=False))
    for number, headings in _may_head(sheet, rows):
        # In a row of ratings, a 3 is not the heading that --score-column 3 asks for.
        if number and any(map(is_image_name, headings)) and any(map(is_number, headings)):
            continue
        last, below = following.get(number, (number, []))
        image = candidates("image", headings, options)
        if image and number and (joined := _with_second_row(headings, below, image[0])):
            number, headings = last, joined
        elif not image and options.image_column is None:
            # pandas leaves the heading of its index empty.
            image = [n for n, text in enumerate(below[: len(headings)]) if is_image_name(text) and not headings[n]]
            headings = ["image" if n in image else text for n, text in enumerate(headings)]
        if image and _names_ratings(headings, options):
            # A title such as "Image rating" reads as a header when it is cut at spaces, so spaces come last.
            return (sheet.delimiter != " ", _filled(headings)), _header(where, sheet, rows, number, headings)
    return None


def _with_second_row(top: list[str], below: list[str], image: int) -> list[str] | None:
    """The headings of a header in two rows, where one such as "Rating" is merged over several such as "R1" and "R2"."""
    pairs = list(zip_longest(top, below, fillvalue=""))
    given = [text for text in below if not is_blank(text)]
    counts_up = given == [str(n + 1) for n in range(len(given))] and any(low and not high for high, low in pairs)
    if not given or pairs[image][1] or (any(map(is_number, given)) and not counts_up):
        return None
    headings, group = [], ""
    for (high, low), (next_high, next_low) in zip(pairs, [*pairs[1:], ("", "")], strict=True):
        group = high or group
        is_shared = low and (not high or (next_low and not next_high))
        headings.append(f"{group} {low}".strip() if is_shared else high)
    return headings


def _images_across(where: str, sheet: Sheet, rows: list[TextRow], options: TableOptions) -> Ranked:
    for index, (number, headings) in enumerate(rows[:HEADER_WITHIN]):
        if images := sum(map(is_image_name, headings)):
            below = [text for _, texts in rows[index + 1 :] for text in texts]
            if images < 2 or any(map(is_number, headings)) or any(map(is_image_name, below)) or not below:
                return None
            return (images,), _header(where, sheet, rows, number, headings, Layout.images_across)
    return None


def _without_header(where: str, sheet: Sheet, rows: list[TextRow], options: TableOptions) -> Ranked:
    rows = [row for row in rows if not row[1][0].startswith(COMMENT_MARKS) or any(map(is_image_name, row[1]))]
    rated = [row for row in rows if _filled(row[1]) > 1 and any(map(is_number, row[1]))]
    named = [row for row in rows if len(row[1]) > 1 and any(map(is_image_name, row[1]))]
    if not (rated or named) or rows[0][0] == 0:
        return None
    first, texts = (named or rated)[0]
    by_number = any(re.fullmatch(r"[\d,-]+", each or "") for each in (options.image_column, options.score_column))
    above = [cells for number, cells in rows if number < first]
    # Words above the ratings are headings that we do not know, unless the user goes by the columns' numbers.
    if any(_filled(cells) > 1 for cells in above) and not by_number:
        return None
    if not named and candidates("image", texts, TableOptions()):
        return None
    width = max(len(cells) for number, cells in rows if number >= first)
    header = _header(where, sheet, rows, first - 1, [str(n + 1) for n in range(width)], Layout.no_header)
    if sheet.delimiter == " " and any(re.search(r"[;|\t]|,(?!\d)|\D,", " ".join(cells)) for cells in header.sample):
        return None
    return (len(named), len(rated), _PRIORITY.get(sheet.delimiter or "", 2)), header


def _over_image_names(where: str, sheet: Sheet, rows: list[TextRow], options: TableOptions) -> Ranked:
    """A row that names the ratings, right above the first image, whose own heading is not a usual one."""
    first = next((index for index, (_, texts) in enumerate(rows) if any(map(is_image_name, texts))), 0)
    pair = rows[first - 1 : first + 1]
    if not first or options.image_column is not None or _may_head(sheet, pair) != pair:
        return None
    number, headings = rows[first - 1]
    if _filled(headings) < 2 or not _names_ratings(headings, options):
        return None
    return (sheet.delimiter != " ", _filled(headings)), _header(where, sheet, rows, number, headings)


def _nearest(where: str, sheet: Sheet, rows: list[TextRow], options: TableOptions) -> Ranked:
    """The row that comes nearest to a header, so that the next step can say what it lacks."""

    def rank(row: TextRow) -> tuple[int, int]:
        if row[0] and any(map(is_image_name, row[1])):
            return 0, 1
        roles = bool(candidates("image", row[1], options)) + _names_ratings(row[1], options)
        return roles, _filled(row[1]) if roles else min(_filled(row[1]), 2)

    if sheet.delimiter == " " or not (possible := _may_head(sheet, rows)):
        return None
    best = max(possible, key=rank)
    return rank(best), _header(where, sheet, rows, *best)
