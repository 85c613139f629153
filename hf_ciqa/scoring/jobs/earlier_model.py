"""Finds the model that started an output file, so that a resumed job uses it even if the default has changed."""

import csv
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ...zoo.catalog import DESCRIPTIONS
from .formats import Format, Row, model_name, parse, whole_records


def left_out_file(output: Path) -> Path:
    """Where a filtered job keeps the rows that did not pass."""
    return output.with_name(f".{output.name}.left-out")


def left_out_format(form: Format) -> Format:
    return Format.jsonl if form is Format.parquet else form


def row_that_began(output: Path, form: Format) -> Row:
    """The first row of a job, or nothing."""
    if form is Format.table or not output.is_file():
        return {}
    return _first_row(output, form) or _first_row(left_out_file(output), left_out_format(form))


def model_that_began(output: Path, form: Format) -> str | None:
    """The name in the first row's stamp, if it is one that `hf-ciqa models` lists."""
    name = model_name(row_that_began(output, form).get("model"))
    return name if name in DESCRIPTIONS else None


def _first_row(path: Path, form: Format) -> Row:
    # Errors are ignored here, and reported when the job resumes from the file.
    with suppress(OSError, ValueError, IndexError, csv.Error), path.open("rb") as file:
        if form is Format.parquet:
            from ..score_files import ScoreFiles  # pyarrow is slow to import.

            return next(ScoreFiles(path, one_model=False).rows(["model", "part"]), {})
        records = list(islice(whole_records(form, file), 2))
        columns = next(csv.reader([records.pop(0).decode()])) if form is Format.csv else []
        return parse(form, columns, records[0])
    return {}
