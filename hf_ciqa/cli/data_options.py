"""The options of every command that takes rated images."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..data.published.catalog import CATALOG


def _split(flag: str, text: str, **settings: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Finding and splitting the data", **settings)


def _table(flag: str, text: str, **settings: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Your own table", **settings)


DATA_HELP = f"A table of ratings, a folder with a metadata.csv, an export, a Hub dataset id, or {', '.join(CATALOG)}."
DataOption = Annotated[str, typer.Option("--data", metavar="NAME|TABLE", help=DATA_HELP)]
RootOption = Annotated[
    Path | None,
    _split("--root", "A set's folder or its parent (default: HF_CIQA_DATA), or where a table's paths start."),
]
ProtocolOption = Annotated[
    str | None, _split("--protocol", "70/10/20, 80/10/10 or official. A table is split only if this is given.")
]
SplitIndexOption = Annotated[int, _split("--split-index", "Which of the repeated splits; papers use 1 to 10.", min=1)]
SplitsOption = Annotated[
    Path | None, _split("--splits", "The folder of the LIQE authors' split files, with scene and distortion labels.")
]
AllowMissingOption = Annotated[bool, _split("--allow-missing", "Go on without the images that are not found.")]
LowerIsBetterOption = Annotated[bool, _table("--lower-is-better", "Smaller scores mean better images.")]
HigherIsBetterOption = Annotated[bool, _table("--higher-is-better", "Larger scores mean better images.")]
ImageColumnOption = Annotated[
    str | None, _table("--image-column", "The column of image paths; with no header, its number from 1.")
]
ScoreColumnOption = Annotated[
    str | None, _table("--score-column", "The column of ratings; with no header, its number from 1.")
]
StdColumnOption = Annotated[str | None, _table("--std-column", "The column of standard deviations.")]
ReferenceColumnOption = Annotated[
    str | None, _table("--reference-column", "The column of originals or prompts, which no split divides.")
]
SplitColumnOption = Annotated[str | None, _table("--split-column", "The column of train, validation and test.")]
DistortionColumnOption = Annotated[str | None, _table("--distortion-column", "The column of distortion types.")]
ScoreRangeOption = Annotated[
    tuple[float, float] | None, _table("--score-range", "The ends of the rating scale.", metavar="LOW HIGH")
]
SheetOption = Annotated[str | None, _table("--sheet", "The worksheet, where several hold ratings.")]
EncodingOption = Annotated[str | None, _table("--encoding", "The text's encoding, such as cp1251 or shift_jis.")]
DecimalOption = Annotated[str | None, _table("--decimal", "The decimal mark, . or , where 1,234 could be either.")]
RaterColumnsOption = Annotated[
    str | None, _table("--rater-columns", "The columns that hold one rater each, as first,second or 'judge*' or 2-9.")
]
ImageExtensionOption = Annotated[
    str | None, _table("--image-extension", "Which file a name without an extension means, where there are several.")
]
FillDownOption = Annotated[
    bool, _table("--fill-down", "A blank image, reference, split or distortion cell repeats the one above it.")
]

_KEYWORDS: dict[str, tuple[Any, Any]] = {
    "root": (RootOption, None),
    "protocol": (ProtocolOption, None),
    "split_index": (SplitIndexOption, 1),
    "splits": (SplitsOption, None),
    "allow_missing": (AllowMissingOption, False),
    "lower_is_better": (LowerIsBetterOption, False),
    "higher_is_better": (HigherIsBetterOption, False),
    "image_column": (ImageColumnOption, None),
    "score_column": (ScoreColumnOption, None),
    "std_column": (StdColumnOption, None),
    "reference_column": (ReferenceColumnOption, None),
    "split_column": (SplitColumnOption, None),
    "distortion_column": (DistortionColumnOption, None),
    "score_range": (ScoreRangeOption, None),
    "sheet": (SheetOption, None),
    "encoding": (EncodingOption, None),
    "decimal": (DecimalOption, None),
    "rater_columns": (RaterColumnsOption, None),
    "image_extension": (ImageExtensionOption, None),
    "fill_down": (FillDownOption, False),
}


def with_data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each keyword of `load_dataset`; it gets them together as the dict `data_options`."""

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        data_options = {name: given.pop(name) for name in _KEYWORDS}
        command(**given, data_options=data_options)

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "data_options"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=option)
        for name, (option, default) in _KEYWORDS.items()
    ]
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathering
