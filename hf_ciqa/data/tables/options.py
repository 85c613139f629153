"""The user's options for reading a table."""

import shlex
from dataclasses import dataclass, fields

from ...models.errors import InputError
from .cells import as_text


@dataclass(frozen=True)
class TableOptions:
    """Settings that cannot be inferred from a table. Each is a keyword of `load_dataset` and a command-line flag."""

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
    rater_columns: str | None = None
    image_extension: str | None = None
    fill_down: bool = False

    def __post_init__(self) -> None:
        # YAML gives a column's number as a number, and several columns as a list.
        for name, value in vars(self).items():
            if "_column" in name and not isinstance(value, str | None):
                listed = value if isinstance(value, list | tuple) else [value]
                object.__setattr__(self, name, ",".join(map(str, listed)))
        if self.rater_columns and self.score_column:
            raise InputError("--score-column and --rater-columns both name the ratings; give one")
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
