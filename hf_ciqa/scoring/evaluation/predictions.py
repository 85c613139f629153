"""Scores that any package computed, from its files or from memory."""

import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ...data.file_finder import is_image_name
from ...data.tables.cells import is_blank, is_number
from ...data.tables.columns import Columns, assign_columns
from ...data.tables.file_formats import read_sheets
from ...data.tables.header import Header, Layout, find_header
from ...data.tables.headings import candidates, listed, plain
from ...data.tables.options import TableOptions
from ...data.tables.ratings import read_ratings
from ...models.errors import InputError
from ...text_encoding import read_text
from ..picture_names import plain_path
from ..score_files import ScoreFiles, expand, is_score_file
from ..score_readers import reader_for
from .pyiqa_output import read_pyiqa_output

Scores = list[tuple[str, float]]

_PREDICTED = re.compile(r"(y?preds?|predict(ed|ions?)?)(score|mos|quality)?|(mos|score)pred|modelscore")
_USUAL = ("score", "scores", "quality", "qualityscore")
_RATED = re.compile(r"d?mos|(rating|label|target|gt|groundtruth|ytrue|true)s?")
_NO_SCORES = ("", "id", "index", "unnamed0", "width", "height")
# The table reader's messages name the flags for ratings. These are the matching flags for predictions.
_FLAGS = {"--score-column": "--predictions-column"} | {
    f"--{name}": f"--predictions-{name}" for name in ("image-column", "sheet", "encoding", "decimal")
}


@dataclass
class Predictions:
    """The scores from one source, each with its image's name as written."""

    #: The label in result tables.
    name: str
    #: The file or pattern as it was given, or the name of scores in memory.
    where: str
    column: str | None
    scores: Scores
    notes: list[str]
    lower_is_better: bool = False

    @property
    def place(self) -> str:
        return self.where if self.column in (None, "score") else f"{self.where}, column {self.column}"


def read_predictions(
    given: Any, columns: Sequence[str], lower_is_better: bool | Sequence[str], options: TableOptions
) -> list[Predictions]:
    """Read the `predictions` argument of `evaluate`. Each file contributes those of `columns` that it has."""
    found: list[Predictions] = []
    for name, source in _sources(given):
        if isinstance(source, str | PathLike):
            own = _in_files(str(source), columns, options)
        else:
            own = [Predictions("predictions", name or "predictions", None, _in_memory(source, name), [])]
        for each in own if name else ():
            each.name = name if len(own) == 1 else f"{name} {each.name}"
        found += own
    if unknown := [column for column in columns if plain(column) not in {plain(each.column or "") for each in found}]:
        raise InputError(f"--predictions-column {unknown[0]!r} names no column in any of the predictions")
    names = Counter(each.name for each in found)
    for each in found:
        each.name = each.name if names[each.name] == 1 else each.place
    _set_directions(found, lower_is_better)
    return found


def _sources(given: Any) -> list[tuple[str, Any]]:
    if given is None:
        return []
    if isinstance(given, str | PathLike):
        return [("", given)]
    if not hasattr(given, "items"):
        files = list(given) if isinstance(given, Iterable) else [given]
        if not all(isinstance(each, str | PathLike) for each in files):
            raise InputError("predictions are files, or a dict from the names of images to their scores")
        return [("", each) for each in dict.fromkeys(map(str, files))]
    if all(isinstance(each, str | PathLike) or hasattr(each, "items") for _, each in given.items()):
        return [(str(name), each) for name, each in given.items()]
    return [("", given)]


def _in_memory(scores: Mapping[Any, Any], name: str) -> Scores:
    try:
        return [(str(image), math.nan if score is None else float(score)) for image, score in scores.items()]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name or 'predictions'}: each image needs one number as its score ({error})") from error


def _set_directions(found: list[Predictions], lower_is_better: bool | Sequence[str]) -> None:
    if isinstance(lower_is_better, bool):
        if lower_is_better and not found:
            raise InputError("--predictions-lower-is-better needs --predictions")
        lower_is_better = [each.name for each in found if lower_is_better]
    for name in lower_is_better:
        meant = [each for each in found if name in (each.name, each.where, each.column, Path(each.where).name)]
        if not meant:
            raise InputError(f"--lower-is-better-for {name!r} is none of {listed(each.name for each in found)}")
        for each in meant:
            each.lower_is_better = True


def _in_files(argument: str, columns: Sequence[str], options: TableOptions) -> list[Predictions]:
    """A pattern names the parts of one job, whose rows are joined."""
    paths = expand(os.path.expanduser(argument))  # noqa: PTH111 (keeps the text)
    stem = paths[0].stem if len(paths) == 1 else Path(argument).stem
    other_columns = set(columns) - {"score"}
    if all(is_score_file(path) and other_columns.isdisjoint(reader_for(path).columns) for path in paths):
        files = ScoreFiles(paths)
        rows = files.rows(("path", "key", "score"))
        scores = [(plain_path(row["path"] or "", row["key"]), row["score"]) for row in rows if row["score"] is not None]
        return [Predictions(stem, argument, "score", scores, files.notes())]
    notes: list[str] = []
    parts = [_in_file(path, columns, options, notes) for path in paths]
    for path, part in zip(paths, parts, strict=True):
        if part.keys() != parts[0].keys():
            raise InputError(f"{path}: has the scores {listed(part)}, but {paths[0]} has {listed(parts[0])}")
    return [
        Predictions(
            column if len(parts[0]) > 1 else stem,
            argument,
            column,
            [row for part in parts for row in part[column]],
            notes,
        )
        for column in parts[0]
    ]


def _in_file(path: Path, columns: Sequence[str], options: TableOptions, notes: list[str]) -> dict[str, Scores]:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file of scores, or several with a pattern such as '*.csv'")
    if scores := _in_json_object(path):
        return {"score": scores}
    if metrics := read_pyiqa_output(path):
        wanted = set(map(plain, columns))
        return {metric: scores for metric, scores in metrics.items() if plain(metric) in wanted} or metrics
    try:
        return _in_table(path, columns, options, notes)
    except InputError as error:
        raise InputError(_with_our_flags(str(error))) from error


def _in_json_object(path: Path) -> Scores | None:
    """What `json.dump` makes of a dict from names to scores."""
    with suppress(ValueError, TypeError, AttributeError):
        if path.suffix.lower() == ".json":
            return _in_memory(json.loads(read_text(path)), str(path))
    return None


def _with_our_flags(message: str) -> str:
    message = re.sub(r", or those to be averaged with --rater-columns|; if it is .* give --fill-down", "", message)
    return re.sub(r"--[a-z-]+", lambda flag: _FLAGS.get(flag[0], flag[0]), message)


def _in_table(path: Path, columns: Sequence[str], options: TableOptions, notes: list[str]) -> dict[str, Scores]:
    """Read the file like a table of ratings, except that the column of scores may have any heading."""
    sheets, own_notes = read_sheets(path, options.encoding), list[str]()
    # With any heading allowed for the scores, the header is the row that names the images.
    header = find_header(str(path), sheets, replace(options, rater_columns="*"), own_notes)
    named = [n for column in columns for n in candidates("score", header.headings, TableOptions(score_column=column))]
    if header.layout is Layout.headed:
        image = _image_column(header, options)
        chosen = {header.headings[n]: Columns([n], {"image": image}) for n in named or [_score_column(header, image)]}
    else:
        asked = [replace(options, score_column=header.headings[n], higher_is_better=True) for n in named]
        assigned = (assign_columns(header, each, []) for each in asked or [options])
        chosen = {header.headings[each.scores[0]]: each for each in assigned}
    scores = {
        heading: [(each.row.name, each.scores[0]) for each in read_ratings(header, own, options, own_notes)]
        for heading, own in chosen.items()
    }
    notes += [f"{path}: {_with_our_flags(note)}" for note in dict.fromkeys(own_notes)]
    return scores


def _image_column(header: Header, options: TableOptions) -> int:
    headings = header.headings
    found = candidates("image", headings, options)
    if not found and options.image_column is None:
        found = [n for n in range(len(headings)) if any(is_image_name(texts[n]) for texts in header.sample)]
        found = found or [n for n, heading in enumerate(headings) if plain(heading) in ("id", "key")]
    if len(found) != 1:
        raise InputError(f"{header.place}: name the images' column, among {listed(headings)}, with --image-column")
    return found[0]


def _score_column(header: Header, image: int) -> int:
    """Guess the column of scores. Columns that look like ratings come last, since they would score perfectly."""
    headings = {n: plain(heading) for n, heading in enumerate(header.headings) if n != image}
    numeric = [n for n, heading in headings.items() if heading not in _NO_SCORES and _holds_numbers(header, n)]
    tiers = (
        [n for n in numeric if _PREDICTED.fullmatch(headings[n])],
        [n for n, heading in headings.items() if heading in _USUAL],
        [n for n in numeric if not _RATED.fullmatch(headings[n])],
        numeric,
    )
    found = next(filter(None, tiers), [])
    if not found:
        raise InputError(f"{header.place}: no column of scores among the headings {listed(header.headings)}")
    if len(found) > 1:
        names = listed(header.headings[n] for n in found)
        raise InputError(f"{header.place}: {names} could each be the scores; name one or more with --score-column")
    return found[0]


def _holds_numbers(header: Header, position: int) -> bool:
    texts = [texts[position] for texts in header.sample if not is_blank(texts[position])]
    return 2 * sum(map(is_number, texts)) >= max(len(texts), 1)
