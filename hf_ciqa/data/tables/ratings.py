"""Step 4: the rows below the header as ratings."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...models.errors import InputError
from ...text_encoding import from_cell
from ..rated_rows import PART_SPELLINGS, Row
from .cells import NumberReader, as_ascii, as_text, is_blank, rough_value, split_unit
from .columns import Columns
from .file_formats import COMMENT_MARKS
from .header import Header, Layout
from .headings import plain, stated_range
from .options import TableOptions

_SUMS = {"total", "totals", "grandtotal", "subtotal", "sum", "average", "avg", "mean", "median", "std", "stdev"}
_FOOTERS = {*_SUMS, "min", "max"}
# The columns in which a blank cell may repeat the one above it.
_SHARED = ("image", "reference", "split", "distortion", "scenes")


@dataclass(slots=True)
class Rating:
    """A row as the table has it. `row.raw_score` is the first of its `scores`, of which each rater gave one."""

    header: Header
    number: int
    row: Row
    scores: list[float]
    #: The scale that the table states, as in "MOS (1-10)" or 7/10.
    stated: tuple[float, float] | None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.header.where}, row {self.number}: {cause}")


@dataclass(slots=True)
class _Record:
    number: int
    cells: dict[str, Any]
    #: Each rating's number, and what it is out of. Skipped ratings are not among them.
    scores: list[tuple[Any, float | None]]
    #: The image or else the first text, which may say that the row is no rating.
    label: str


def read_ratings(header: Header, columns: Columns, options: TableOptions, notes: list[str]) -> list[Rating]:
    records = _without_sums(header, list(_records(header, columns, notes)), notes)
    if not records:
        raise InputError(f"{header.where}: has no rows below its header")
    _fill_down(records, options, notes)
    records = _rated(header, columns, records, notes)
    stds = (split_unit(record.cells["std"])[0] for record in records if "std" in record.cells)
    written = [*(cell for record in records for cell, _ in record.scores), *stds]
    numbers = NumberReader(written, options.decimal, header.sheet.delimiter)
    top = _common_top(header, records, options, notes)
    stated = (0, top) if top else stated_range(header.headings[columns.scores[0]])
    ratings = []
    for record in records:
        try:
            scores = [_score(cell, out_of, top, numbers, options) for cell, out_of in record.scores]
            row = _row(_name(header, record.cells["image"]), scores[0], record.cells, top, numbers)
        except ValueError as error:
            raise InputError(f"{header.where}, row {record.number}: {error}") from None
        ratings.append(Rating(header, record.number, row, scores, stated))
    return ratings


def _records(header: Header, columns: Columns, notes: list[str]) -> Iterator[_Record]:
    used, merged_rows = {*columns.scores, *columns.roles.values()}, []
    for number, cells, first_text in _rows(header, columns, notes):
        if merged := {n: value for n, value in header.sheet.merged.get(number, {}).items() if n in used}:
            merged_rows.append(number)
            if merged.keys() >= {*columns.scores, columns.roles.get("image", columns.scores[0])}:
                continue  # One rating that is merely two rows high.
            cells = [merged.get(n, cell) for n, cell in enumerate(cells)]
        given = {n: split_unit(cells[n]) for n in columns.scores if not is_blank(cells[n])}
        if header.layout is Layout.images_across:
            for n in columns.scores:
                yield _Record(number, {"image": header.headings[n]}, [given[n]] if n in given else [], first_text)
        else:
            roles = {role: cells[n] for role, n in columns.roles.items()}
            yield _Record(number, roles, list(given.values()), as_text(roles["image"]) or first_text)
    if merged_rows:
        notes.append(f"a merged cell counts for each row that it spans ({_rows_named(merged_rows)})")


def _rows(header: Header, columns: Columns, notes: list[str]) -> Iterator[tuple[int, list[Any], str]]:
    """The number, cells and first text of each row that is not blank, a comment or the header again."""
    headings, delimiter = header.headings, header.sheet.delimiter
    # An unquoted decimal comma spills a number into the column after it, which shows if that one has no heading.
    numeric = [*columns.scores, *([columns.roles["std"]] if "std" in columns.roles else [])]
    spill = [n + 1 for n in numeric if delimiter == "," and n + 1 < len(headings) and not headings[n + 1]]
    is_score_csv = header.is_score_file and delimiter
    for number, cells in header.sheet.rows():
        texts = [as_text(cell) for cell in cells]
        if number <= header.number or not any(texts) or (texts == headings and header.layout is not Layout.no_header):
            continue
        if texts[0].startswith(COMMENT_MARKS) and not any(texts[1:]):
            continue
        if delimiter and (any(texts[len(headings) :]) or any(n < len(texts) and texts[n].isdigit() for n in spill)):
            cause = f"has more cells than headings; quote any that holds {delimiter!r}"
            raise InputError(f"{header.where}, row {number}: {cause}")
        if is_score_csv and len(cells) <= headings.index("model"):
            notes.append(f"row {number} is cut off and is left out; `hf-ciqa score --resume` finishes the file")
            continue
        yield number, [*cells, *[None] * (len(headings) - len(cells))], next(filter(None, texts))


def _rows_named(numbers: list[int]) -> str:
    numbers = list(dict.fromkeys(numbers))
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"


def is_footer(label: str) -> bool:
    return plain(label) in _FOOTERS


def _without_sums(header: Header, records: list[_Record], notes: list[str]) -> list[_Record]:
    footers: dict[int, str] = {}
    # A row that a model scored is an image, whatever its name.
    while records and is_footer(label := records[-1].label) and not as_text(records[-1].cells.get("model")):
        footers[records.pop().number] = label
    notes += [f"row {number}, {label!r}, sums up the table and is left out" for number, label in footers.items()]
    sums = {each.number for each in records if "rater" in each.cells and plain(as_text(each.cells["rater"])) in _SUMS}
    if sums:
        notes.append(f"summary rows over the raters are left out ({_rows_named(sorted(sums))})")
    return [record for record in records if record.number not in sums]


def _fill_down(records: list[_Record], options: TableOptions, notes: list[str]) -> None:
    """Fill in blank cells, as merged cells become in CSV. Without --fill-down, only a new rater's row is filled."""
    filled, raters = [], set[str]()
    for above, record in zip([None, *records], records, strict=False):
        rater, has_image = as_text(record.cells.get("rater")), bool(as_text(record.cells["image"]))
        raters = set() if has_image else raters
        if above and (options.fill_down or (not has_image and rater and rater not in raters)):
            blank = [role for role in _SHARED if role in record.cells and not as_text(record.cells[role])]
            record.cells |= {role: above.cells[role] for role in blank}
            filled += [record.number] * bool(blank)
        raters.add(rater)
    if filled:
        notes.append(f"a blank cell is taken to repeat the one above it, as if merged ({_rows_named(filled)})")


def _rated(header: Header, columns: Columns, records: list[_Record], notes: list[str]) -> list[_Record]:
    """Return the records that have a rating. A skipped rating is left out of the mean, and does not count as zero."""
    rated = [record for record in records if record.scores]
    unrated = [record for record in records if not record.scores]
    for record in unrated:
        if not header.is_score_file and re.search(r"[,;|\t] *[\d.,]+$|\.\w+ +[\d.,]+$", record.label):
            raise InputError(f"{header.where}, row {record.number}: has another delimiter than the header")
    if not rated:
        cause = "no image could be scored" if header.is_score_file else "the score is empty in every row"
        raise InputError(f"{header.where}, {_rows_named([record.number for record in records])}: {cause}")
    each = 1 if header.layout is Layout.images_across else len(columns.scores)
    known = {as_text(record.cells["image"]) for record in rated} if unrated else set()
    lost = {record.number: None for record in unrated if as_text(record.cells["image"]) not in known}
    skips = [record for record in records if len(record.scores) < each and (record.scores or record.number not in lost)]
    if skips:
        rows = _rows_named([record.number for record in skips])
        notes.append(f"a skipped rating is left out of its image's mean ({rows})")
    if lost:
        notes.append(f"an image with no score at all is left out ({_rows_named(list(lost))})")
    return rated


def _common_top(header: Header, records: list[_Record], options: TableOptions, notes: list[str]) -> float | None:
    """What the scores are out of, if any is written as 80% or 4/5."""
    counts = Counter(out_of for record in records for _, out_of in record.scores)
    tops = [out_of for out_of, _ in counts.most_common() if out_of]
    if not tops:
        return None
    top = options.score_range[1] if options.score_range and len(counts) > 1 else tops[0]
    if None in counts and not options.score_range:
        for record, cell in ((each, cell) for each in records for cell, out_of in each.scores if not out_of):
            value = rough_value(cell)
            # Among percentages, 0.8 may be a share and 4 may be stars.
            if value is not None and (len(tops) > 1 or value > top or (top == 100 and 0 < value <= 5)):
                raise InputError(
                    f"{header.where}, row {record.number}: other scores are out of {top:g}, and {as_text(cell)!r} does "
                    "not say what it is out of; give its scale with --score-range"
                )
    notes.append(f"scores written as fractions or percentages are read as points out of {top:g}")
    return top


def _number(role: str, cell: Any, numbers: NumberReader) -> float:
    try:
        return numbers.read(cell)
    except ValueError as error:
        raise ValueError(f"the {role} {error}") from None


def _score(cell: Any, out_of: float | None, top: float | None, numbers: NumberReader, options: TableOptions) -> float:
    score = _number("score", cell, numbers)
    if out_of and out_of != 100 and score > out_of:
        raise ValueError(f"the score {score:g}/{out_of:g} is more than its scale allows")
    if out_of and top and out_of != top:
        score = score * top / out_of
    if options.score_range and not options.score_range[0] <= score <= options.score_range[1]:
        raise ValueError(f"the score {score:g} lies outside --score-range")
    return score


def _name(header: Header, cell: Any) -> str:
    if header.is_score_file and isinstance(cell, str) and cell:
        # `score` writes names exactly, apart from the escaping for spreadsheets in CSV.
        return from_cell(cell) if header.sheet.delimiter or header.sheet.title else cell
    if name := as_text(cell.get("path") if isinstance(cell, dict) else cell):
        return name
    raise ValueError("names no image; if it is that of the row above, give --fill-down")


def _row(name: str, score: float, cells: dict[str, Any], top: float | None, numbers: NumberReader) -> Row:
    row = Row(name, score)
    if not is_blank(cells.get("std")):
        std, out_of = split_unit(cells["std"])
        row.raw_std = _number("std", std if out_of == top else cells["std"], numbers)
        if row.raw_std < 0:
            raise ValueError(f"the std {row.raw_std:g} is negative")
    if "split" in cells:
        row.part = PART_SPELLINGS.get(part := as_ascii(cells["split"]).lower().rstrip("."))
        if row.part is None:
            remedy = "" if part else "; if it is that of the row above, give --fill-down"
            raise ValueError(f"the split {part[:60]!r} is not train, validation or test{remedy}")
    row.reference = as_text(cells.get("reference")) or None
    row.distortion = as_text(cells.get("distortion")) or None
    if scenes := cells.get("scenes"):
        listed = scenes if isinstance(scenes, list) else re.split(r"[,;|]", as_text(scenes))
        row.scenes = tuple(filter(None, map(as_text, listed)))
    return row
