"""Step 3: assign a role to each column, by its heading or else by its contents."""

import difflib
import math
import re
import statistics
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from ...models.errors import InputError
from ..file_finder import is_image_name
from .cells import is_blank, is_number, rough_value
from .header import Header, Layout
from .headings import HEADINGS, Family, candidates, families, listed, named_raters, plain, rater_column
from .options import TableOptions

_EITHER_FLAG = "name one with --score-column, or those to be averaged with --rater-columns"
# The sizes of the usual rating scales.
_LEVELS = (5, 7, 9, 10, 11)


@dataclass(frozen=True)
class Columns:
    #: The positions of the ratings: one, or one for each rater, or one for each image.
    scores: list[int]
    #: The position of each other role that the table has.
    roles: dict[str, int]


def assign_columns(header: Header, options: TableOptions, notes: list[str]) -> Columns:
    headings = header.headings
    if header.layout is Layout.images_across:
        notes.append("the headings are images, so each row is taken for one rater's")
        return Columns([n for n, text in enumerate(headings) if is_image_name(text)], {})
    if header.layout is Layout.no_header and options.image_column is None:
        roles = {"image": _column_of_names(header)}
    else:
        roles = {"image": _image_column(header, options, notes)}
    for role in [role for role in HEADINGS if role not in ("image", "score")]:
        # In a file of scores the distortion is a model's guess, which must not pass for a label.
        is_guess = role == "distortion" and header.is_score_file and options.distortion_column is None
        if not is_guess and (position := _by_heading(header, role, options)) is not None:
            roles[role] = position
    scores = _score_columns(header, roles, options, notes)
    if roles["image"] in scores:
        raise InputError(f"{header.place}: {headings[roles['image']]!r} cannot be both the image and the score column")
    if len(scores) > 1:
        roles.pop("std", None)
    elif (rater := rater_column(headings)) is not None and rater not in (*scores, *roles.values()):
        roles["rater"] = rater
    if header.is_score_file and "model" in headings:
        roles["model"] = headings.index("model")
    _check_meaning(header, scores, options, notes)
    if header.layout is Layout.no_header:
        direction = "" if options.lower_is_better or options.higher_is_better else ", with higher as better"
        notes.append(
            f"there is no header, so column {roles['image'] + 1} is taken for the image and "
            f"{', '.join(headings[n] for n in scores)} for the score{direction}"
        )
    return Columns(scores, roles)


def _check_meaning(header: Header, scores: list[int], options: TableOptions, notes: list[str]) -> None:
    heading = header.headings[scores[0]]
    if "dmos" in plain(heading) and not (options.lower_is_better or options.higher_is_better):
        raise InputError(
            f"{header.place}: a column named {heading!r} falls with quality in some studies and rises in others; "
            "give --lower-is-better or --higher-is-better"
        )
    if header.is_score_file and heading == "score":
        notes.append("`hf-ciqa score` wrote this file, so its scores are a model's and not people's ratings")


def _by_heading(header: Header, role: str, options: TableOptions, found: list[int] | None = None) -> int | None:
    headings, named, flag = header.headings, options.named(role), f"--{role}-column"
    found = candidates(role, headings, options) if found is None else found
    if len(found) > 1:
        names = [headings[position] for position in found]
        remedy = f"choose one with {flag}" if len(set(names)) > 1 and role != "scenes" else "rename one"
        raise InputError(f"{header.place}: {listed(names)} could each be the {role} column; {remedy}")
    if not found and named is not None:
        raise _no_such_column(header, flag, named)
    return found[0] if found else None


def _no_such_column(header: Header, flag: str, named: str) -> InputError:
    close = difflib.get_close_matches(named, header.headings, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"there are {listed(header.headings)}"
    if header.layout is Layout.no_header:
        hint = f"the table has no header, so its columns are 1 to {len(header.headings)}"
    return InputError(f"{header.place}: {flag} {named!r} names no column; {hint}")


def _required(header: Header, role: str, options: TableOptions, found: list[int] | None = None) -> int:
    if (position := _by_heading(header, role, options, found)) is None:
        several = role == "score" and len(_columns_of_numbers(header)) > 1
        remedy = _EITHER_FLAG if several else f"name it with --{role}-column"
        raise InputError(f"{header.place}: no {role} column among the headings {listed(header.headings)}; {remedy}")
    return position


def _image_column(header: Header, options: TableOptions, notes: list[str]) -> int:
    """By its heading, or else the only column without another role that can hold file names."""
    headings = header.headings
    if options.image_column is None and not candidates("image", headings, options):
        taken = {n for role in HEADINGS for n in candidates(role, headings, options)} | {rater_column(headings)}
        taken |= {n for family in families(headings) for n in family.labels}
        taken |= {n for positions in named_raters(options.rater_columns or "", headings).values() for n in positions}
        if len(found := _may_hold_names(header, taken)) == 1:
            notes.append(f"the column {headings[found[0]]!r} is taken for the image; --image-column chooses another")
            return found[0]
    return _required(header, "image", options)


def _score_columns(header: Header, roles: dict[str, int], options: TableOptions, notes: list[str]) -> list[int]:
    if options.rater_columns:
        named = named_raters(options.rater_columns, header.headings)
        if unknown := [pattern for pattern, positions in named.items() if not positions]:
            raise _no_such_column(header, "--rater-columns", unknown[0])
        if positions := sorted({n for positions in named.values() for n in positions} - set(roles.values())):
            return positions
        raise InputError(f"{header.place}: --rater-columns {options.rater_columns!r} names no column of ratings")
    if options.score_column is not None:
        return [_required(header, "score", options)]
    if header.layout is Layout.no_header:
        return [_column_of_scores(header, roles)]
    groups = [family for family in families(header.headings) if not family.labels.keys() & roles.values()]
    # A score column outside the raters' columns is their summary, as the table's author computed it.
    outside = ["" if any(n in family.labels for family in groups) else text for n, text in enumerate(header.headings)]
    summaries = candidates("score", outside, options)
    if not groups or summaries:
        summary = _required(header, "score", options, summaries)
        if family := next((each for each in groups if _hides_the_scale(header, summary, each)), None):
            notes.append(
                f"{header.headings[summary]!r} is the mean of ratings that go beyond 1 to 5, so those are read; "
                "--score-column chooses it all the same"
            )
            return list(family.labels)
        return [summary]
    # Beside score1 and score2, rater1 and rater2 say who gave them.
    groups = [family for family in groups if family.names_scores] or groups
    if len(groups) > 1:
        names = listed(header.headings[n] for family in groups for n in family.labels)
        raise InputError(f"{header.place}: {names} are several sets of ratings; {_EITHER_FLAG}")
    if (mean := _mean_among(header, groups[0])) is not None:
        return [mean]
    names = listed(header.headings[n] for n in groups[0].labels)
    if other := _other_meaning(header, groups[0], roles):
        raise InputError(f"{header.place}: {names} could be a column for each rater, or {other}; {_EITHER_FLAG}")
    notes.append(f"the columns {names} are taken for one rater each; --score-column chooses a single one")
    return list(groups[0].labels)


def _values(header: Header, positions: list[int]) -> list[list[float]]:
    """The numbers in these columns, for each of the first rows that has any."""
    rows = ([rough_value(texts[n]) for n in positions] for texts in header.sample)
    return [numbers for row in rows if (numbers := [value for value in row if value is not None])]


def _mean_among(header: Header, family: Family) -> int | None:
    """The one column with no number in its heading, if it holds the mean of the others."""
    bare = [n for n, label in family.labels.items() if not label]
    if len(bare) != 1 or len(family.labels) < 3:
        return None
    rows = [row for row in _values(header, [*bare, *(n for n in family.labels if n not in bare)]) if len(row) > 1]
    fits = all(abs(first - sum(others) / len(others)) < 0.051 for first, *others in rows)
    # Whole numbers may fit by chance, and then the mean of all columns is the same.
    return bare[0] if fits and any(first % 1 for first, *_ in rows) else None


def _hides_the_scale(header: Header, summary: int, family: Family) -> bool:
    """Whether a column holds these raters' means, which all lie within 1 to 5 though their ratings do not."""
    rows = [row for row in _values(header, [summary, *family.labels]) if len(row) > 1]
    are_means = all(1 <= mean <= 5 and abs(mean - statistics.fmean(others)) < 0.051 for mean, *others in rows)
    return are_means and any(not 1 <= value <= 5 for row in rows for value in row)


def _other_meaning(header: Header, family: Family, roles: dict[str, int]) -> str | None:
    """Return another plausible meaning of columns that look like one for each rater, or None."""
    headings, image = header.headings, roles["image"]
    twins = [n for n, text in enumerate(headings) if re.sub(r"(\d+|[xy])$", "", plain(text)) == plain(headings[image])]
    if any(texts[n] not in ("", texts[image]) for n in twins for texts in header.sample):
        return "the ratings of different images"
    if family.names_people:
        return None
    if "mos" in family.stem or ("std" in roles and "" in family.labels.values()):
        return "the means of different studies"
    numbers = family.numbers
    # pandas and R number a repeated heading as rating.1, and Excel as rating2.
    is_repeated = min(numbers, default=2) == 2 or any(
        re.search(r"\.\d|_duplicated", headings[n]) for n in family.labels
    )
    if "" in family.labels.values():
        return None if is_repeated else "a summary beside its parts"
    if len(numbers) in _LEVELS and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        rows = _values(header, list(family.labels))
        totals = [sum(row) for row in rows]
        has_one_total = len(rows) > 2 and math.isclose(min(totals), max(totals), rel_tol=0.03)
        if has_one_total or not family.stem or any(value < 1 for row in rows for value in row):
            return "the number of votes for each level"
    return None


def _columns_of_numbers(header: Header) -> list[int]:
    """Return the columns that are mostly numbers, so that one typo is reported and does not hide its column."""
    columns = ([texts[n] for texts in header.sample if not is_blank(texts[n])] for n in range(len(header.headings)))
    return [n for n, texts in enumerate(columns) if 2 * sum(map(is_number, texts)) >= max(len(texts), 1)]


def _may_hold_names(header: Header, taken: Collection[int | None] = ()) -> list[int]:
    """The columns with names of image files, or else those with text, or else all that are not empty."""
    numeric = _columns_of_numbers(header)
    filled = [n for n in range(len(header.headings)) if n not in taken and any(texts[n] for texts in header.sample)]
    found = [n for n in filled if any(is_image_name(texts[n]) for texts in header.sample)]
    return found or [n for n in filled if n not in numeric] or filled


def _column_of_names(header: Header) -> int:
    found = _may_hold_names(header)
    if len(found) > 1:
        raise InputError(
            f"{header.place}: has no header, and the columns {', '.join(str(n + 1) for n in found)} could each be the "
            "image; give its number to --image-column"
        )
    return found[0]


def _column_of_scores(header: Header, roles: dict[str, int]) -> int:
    found = [n for n in _columns_of_numbers(header) if n not in roles.values()]
    if len(found) > 1 and found[0] == 0 and _counts_rows(header):
        found = found[1:]
    if len(found) > 1 and _are_one_score(rows := [row for row in _values(header, found) if len(row) == len(found)]):
        return next((n for index, n in enumerate(found) if all(1 <= row[index] <= 5 for row in rows)), found[0])
    if not found:
        raise InputError(f"{header.place}: has no header and no column of numbers")
    if len(found) > 1:
        raise InputError(
            f"{header.place}: has no header, and the columns {', '.join(str(n + 1) for n in found)} could each be the "
            f"score; by number, {_EITHER_FLAG}"
        )
    return found[0]


def _counts_rows(header: Header) -> bool:
    first = [texts[0] for texts in header.sample]
    return len(first) > 2 and any(first == [str(start + n) for n in range(len(first))] for start in (0, 1))


def _are_one_score(rows: list[list[float]]) -> bool:
    """Whether the columns are the same ratings on different scales, so that the choice among them changes no rank."""
    if len(set(map(tuple, rows))) < 5:
        return False
    first, *others = zip(*rows, strict=True)
    with suppress(statistics.StatisticsError, OverflowError):
        return all(statistics.correlation(first, other) > 1 - 1e-9 for other in others)
    return False
