"""A table becomes one row for each image, or a message with the file, row and cause."""

import posixpath
from pathlib import Path

from ..rated_rows import Listing
from .columns import assign_columns
from .file_formats import read_sheets
from .header import find_header
from .images import Places, find_images
from .options import TableOptions
from .ratings import Rating, read_ratings
from .summary import summarise


def read_table(path: Path, root: Path | None, options: TableOptions) -> Listing:
    """List a table's images. Their paths are absolute, or relative to `root` or to the table."""
    notes: list[str] = []
    return summarise(_ratings_in(path, root, options, notes), options, notes)


def read_part_tables(tables: dict[Path, str], options: TableOptions) -> Listing:
    """List an image folder whose subfolders are the parts, each with its own table."""
    ratings: list[Rating] = []
    notes: list[str] = []
    for path, part in tables.items():
        own_notes: list[str] = []
        for rating in _ratings_in(path, path.parent, options, own_notes):
            rating.row.name, rating.row.part = posixpath.join(path.parent.name, rating.row.name), part
            ratings.append(rating)
        notes += [f"in {path.parent.name}, {note}" for note in own_notes]
    return summarise(ratings, options, notes)


def _ratings_in(path: Path, root: Path | None, options: TableOptions, notes: list[str]) -> list[Rating]:
    """Each step adds to `notes` what it assumed or left out."""
    sheets = read_sheets(path, options.encoding)
    header = find_header(str(path), sheets, options, notes)
    columns = assign_columns(header, options, notes)
    ratings = read_ratings(header, columns, options, notes)
    find_images(ratings, Places.around(path, root, is_score_file=header.is_score_file), options, notes)
    return ratings
