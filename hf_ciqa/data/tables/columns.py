"""Finding a table's header, and which column plays which part."""

import difflib
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import islice
from typing import Any

from ...models.errors import InputError
from .cells import as_text
from .file_formats import Sheet

HEADER_WITHIN = 100
_IMAGE_NAME = re.compile(r"(?i)\.(jpe?g|png|bmp|tiff?|webp)$")
# For each role, the usual headings, and then those that count only where no usual one is present.
HEADINGS = {
    "image": (
        "image file filename path distimg distname img imagename imgname imagepath imgpath imagefile filepath",
        "name photo picture",
    ),
    "score": ("score mos dmos rating", "quality qualityscore meanscore meanrating meanopinionscore scores ratings"),
    "std": ("std sd stdev stddev standarddeviation mosstd dmosstd scorestd ratingstd", ""),
    "reference": ("reference ref refimg refname refimage referenceimage", "prompt"),
    "split": ("split", ""),
    "distortion": ("distortion distortiontype disttype", ""),
    "scenes": ("scenes", ""),
}


@dataclass(frozen=True)
class TableOptions:
    """What a table cannot say for itself. Each field is a keyword of `load_dataset` and a flag of the same name."""

    image_column: str | None = None
    score_column: str | None = None
    std_column: str | None = None
    reference_column: str | None = None
    split_column: str | None = None
    distortion_column: str | None = None
    lower_is_better: bool = False
    higher_is_better: bool = False
    score_range: tuple[float, float] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.lower_is_better and self.higher_is_better:
            raise InputError("--lower-is-better and --higher-is-better contradict each other; give one")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not {self.decimal!r}")
        if (span := self.score_range) and not (len(span) == 2 and 0 < span[1] - span[0] < float("inf")):
            raise InputError(f"--score-range takes the lowest possible score and then the highest, not {span}")

    def named(self, role: str) -> str | None:
        return getattr(self, f"{role}_column", None)

    def flags(self) -> list[str]:
        """The options that were given, as they are typed."""
        flags = []
        for field in fields(self):
            if value := getattr(self, field.name):
                values = [] if value is True else [value] if isinstance(value, str) else map(as_text, value)
                flags.append(shlex.join([f"--{field.name.replace('_', '-')}", *values]))
        return flags


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    number: int
    headings: list[str]
    #: The position of each role that the table has.
    columns: dict[str, int]


def plain(heading: str) -> str:
    """A heading without case, spacing, punctuation or a range in brackets: "MOS (1-5)" is "mos"."""
    return re.sub(r"[(\[][^)\]]*\d[^)\]]*[)\]]|[\W_]", "", heading.casefold())


def candidates(role: str, headings: Sequence[str], options: TableOptions) -> list[int]:
    """The positions of the columns that could play a role."""
    if (named := options.named(role)) is not None:
        spellings: Any = (as_text, str.casefold, plain)
        tiers = ([n for n, text in enumerate(headings) if text and same(text) == same(named)] for same in spellings)
    else:
        taken = {plain(options.named(other) or "") for other in HEADINGS}
        usual = [set(tier.split()) - taken for tier in HEADINGS[role]]
        tiers = ([n for n, text in enumerate(headings) if plain(text) in tier] for tier in usual)
    return next(filter(None, tiers), [])


def find_header(where: object, sheets: list[Sheet], options: TableOptions) -> Header:
    """The first row that names both an image column and a score column, under any delimiter and on any one sheet."""
    titles = [sheet.title for sheet in sheets if sheet.title]
    if options.sheet is not None:
        sheets = [sheet for sheet in sheets if as_text(sheet.title).casefold() == options.sheet.strip().casefold()]
        if not sheets:
            raise InputError(f"{where}: has no sheet {options.sheet!r}; its sheets are: {_listed(titles)}")
    best = [row for sheet in sheets if (row := _likeliest_row(sheet, options))]
    if not best:
        raise InputError(f"{where}: is empty")
    complete = [sheet.title for (roles, _), sheet, _, _ in best if roles == 2 and sheet.title]
    if len(complete) > 1:
        raise InputError(f"{where}: the sheets {_listed(complete)} all hold ratings; choose one with --sheet")
    _, sheet, number, headings = max(best, key=lambda row: row[0])
    if names := [n for n, text in enumerate(headings) if _IMAGE_NAME.search(text)]:
        # This row is data, so the columns go by their numbers.
        numbers = [str(n + 1) for n in range(len(headings))]
        options = replace(options, image_column=options.image_column or numbers[names[0]])
        return Header(sheet, number - 1, numbers, _assign(where, numbers, options))
    return Header(sheet, number, headings, _assign(f"{where}, row {number}" if number else where, headings, options))


def _likeliest_row(sheet: Sheet, options: TableOptions) -> tuple[tuple[int, int], Sheet, int, list[str]] | None:
    """Rank, sheet, number and cells of the header, or else of the row that comes nearest, for the message."""
    rows = []
    try:
        for number, cells in islice(sheet.rows(), HEADER_WITHIN):
            headings = [as_text(cell) for cell in cells]
            filled = sum(map(bool, headings))
            roles = sum(bool(candidates(role, headings, options)) for role in ("image", "score"))
            if sheet.delimiter == " " and (roles < 2 or any(re.search(r"[,;|\t]", text) for text in headings)):
                continue
            if filled:
                # A title such as "Image rating" reads as a header when it is cut at spaces, so spaces come last.
                rank = (1, 10**6) if sheet.delimiter == " " else (roles, filled if roles else min(filled, 2))
                rows.append((rank, sheet, number, headings))
            if roles == 2 or number == 0 or (filled > 1 and any(map(_IMAGE_NAME.search, headings))):
                break
    except InputError:
        # Quotes make sense under the right delimiter only. If this is the one, reading its rows says so again.
        pass
    return max(rows, key=lambda row: row[0], default=None)


def _assign(where: object, headings: list[str], options: TableOptions) -> dict[str, int]:
    columns = {}
    for role in HEADINGS:
        found, named, flag = candidates(role, headings, options), options.named(role), f"--{role}-column"
        if len(found) > 1:
            names = [headings[position] for position in found]
            remedy = f"choose one with {flag}" if len(set(names)) > 1 and role != "scenes" else "rename one"
            raise InputError(f"{where}: {_listed(names)} could each be the {role} column; {remedy}")
        if found:
            columns[role] = found[0]
        elif named is not None:
            close = difflib.get_close_matches(named, headings, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"there are {_listed(headings)}"
            raise InputError(f"{where}: {flag} {named!r} names no column; {hint}")
        elif role in ("image", "score"):
            raise InputError(f"{where}: no {role} column among the headings {_listed(headings)}; name it with {flag}")
    if columns["image"] == columns["score"]:
        raise InputError(f"{where}: {headings[columns['image']]!r} cannot be both the image and the score column")
    return columns


def _listed(names: Sequence[str | None]) -> str:
    filled = [name for name in names if name]
    return ", ".join(repr(name[:40]) for name in filled[:12]) + (", ..." if len(filled) > 12 else "") or "none"
