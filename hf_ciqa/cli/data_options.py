"""The options of every command that takes rated images."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..data.published.catalog import CATALOG

DATA_HELP = f"A table of ratings, a folder with a metadata.csv, an export, a Hub dataset id, or {', '.join(CATALOG)}."
DataOption = Annotated[str, typer.Option("--data", metavar="NAME|TABLE", help=DATA_HELP)]

# Each keyword of `load_dataset`, with its type, default and help. Its flag has hyphens for the underscores.
_SPLIT_OPTIONS = (
    ("root", Path | None, None, "A dataset's folder or its parent (default: HF_CIQA_DATA), or a table's image folder."),
    ("protocol", str | None, None, "How to split: 70/10/20, 80/10/10 or official. Without it, a table is not split."),
    ("split_index", int, 1, "Which of the repeated random splits to use. The papers use 1 to 10."),
    ("splits", Path | None, None, "The folder of the LIQE authors' split files, with scene and distortion labels."),
    ("allow_missing", bool, False, "Continue without the images that are not found."),
)
_TABLE_OPTIONS = (
    ("lower_is_better", bool, False, "Smaller scores mean better images."),
    ("higher_is_better", bool, False, "Larger scores mean better images."),
    ("image_column", str | None, None, "The column of image paths. If there is no header, give its number, from 1."),
    ("score_column", str | None, None, "The column of ratings. If there is no header, give its number, from 1."),
    ("std_column", str | None, None, "The column of standard deviations."),
    (
        "reference_column",
        str | None,
        None,
        "The column of originals or prompts. Each stays within one split.",
    ),
    ("split_column", str | None, None, "The column that says train, validation or test."),
    ("distortion_column", str | None, None, "The column of distortion types."),
    ("score_range", tuple[float, float] | None, None, "The ends of the rating scale."),
    ("sheet", str | None, None, "The worksheet to read, if several hold ratings."),
    ("encoding", str | None, None, "The text encoding, such as cp1251 or shift_jis."),
    ("decimal", str | None, None, "The decimal mark (a point or a comma), if numbers such as 1,234 are ambiguous."),
    ("rater_columns", str | None, None, "The columns that hold one rater each, as first,second or 'judge*' or 2-9."),
    ("image_extension", str | None, None, "The extension to use when a name without one matches several files."),
    ("fill_down", bool, False, "A blank image, reference, split or distortion cell repeats the one above it."),
)
_SETTINGS: dict[str, dict[str, Any]] = {"split_index": {"min": 1}, "score_range": {"metavar": "LOW HIGH"}}


def _parameter(panel: str, name: str, kind: Any, default: Any, text: str) -> inspect.Parameter:
    option = typer.Option(f"--{name.replace('_', '-')}", help=text, rich_help_panel=panel, **_SETTINGS.get(name, {}))
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def with_data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add a flag for each keyword of `load_dataset` to a command, which receives them as the dict `data_options`."""
    added = [_parameter("Finding and splitting the data", *each) for each in _SPLIT_OPTIONS]
    added += [_parameter("Your own table", *each) for each in _TABLE_OPTIONS]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        data_options = {each.name: given.pop(each.name) for each in added}
        command(**given, data_options=data_options)

    # Typer builds a command's flags from its signature.
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "data_options"] + added
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
