"""Parses table cells: text, missing values, and numbers with either decimal mark or written as 80% or 4/5."""

import datetime
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

_INVISIBLE = "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060"
# Full-width forms, as East Asian keyboards type them, and the true minus sign.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’\u00a0\u202f\u2009]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
# A fast path for the form that nearly every cell has.
_SIMPLE = re.compile(r"-?([0-9]{1,15})(?:([.,])([0-9]+))?")
_WITH_UNIT = re.compile(r"(.*\d)\s*(?:(%)|(?:/|⁄|out of|of)\s*([1-9]\d{0,3})(?:[.,]0+)?)", re.IGNORECASE)
# How people, pandas, R and Excel write that there is no value.
_NO_VALUE = re.compile(r"[-–—]*|[.?]|#?n/a|n\.?a\.?|<na>|nan|null|none|#div/0!|skip(ped)?|missing", re.IGNORECASE)


def as_text(cell: Any) -> str:
    """A cell without stray spaces. Spreadsheets hold the name 1600 as the number 1600.0, and nothing as NaN."""
    if isinstance(cell, str):
        return cell.strip().strip(_INVISIBLE).strip()
    if isinstance(cell, float) and not math.isinf(cell):
        return "" if math.isnan(cell) else repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell)


def as_ascii(cell: Any) -> str:
    """Return the cell's text with full-width characters and the Unicode minus converted to ASCII."""
    text = as_text(cell)
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_blank(cell: Any) -> bool:
    return bool(_NO_VALUE.fullmatch(as_ascii(cell)))


def split_unit(cell: Any) -> tuple[Any, float | None]:
    """The number, still as written, and what it is out of: 80% is 80 out of 100."""
    if isinstance(cell, str) and not _SIMPLE.fullmatch(cell) and (found := _WITH_UNIT.fullmatch(as_ascii(cell))):
        return (found[1], 100 if found[2] else int(found[3])) if _readings(found[1]) else (cell, None)
    return cell, None


def rough_value(cell: Any) -> float | None:
    """Return the cell's number, for guessing what a column holds. If it is ambiguous, use the smaller reading."""
    return min(_readings(split_unit(cell)[0]).values(), key=abs, default=None)


def is_number(cell: Any) -> bool:
    return rough_value(cell) is not None


def _readings(cell: Any) -> dict[str, float]:
    """The cell's finite value under each decimal mark that gives it one."""
    if isinstance(cell, str) and (simple := _SIMPLE.fullmatch(cell)):
        value, (whole, mark, fraction) = float(cell.replace(",", ".")), simple.groups()
        if not mark:
            return {".": value, ",": value}
        if len(fraction) != 3 or len(whole) > 3 or whole[0] == "0":
            return {mark: value}
        return {mark: value, "," if mark == "." else ".": float(cell.replace(mark, ""))}
    if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
        values = dict.fromkeys(".,", float(Decimal(cell)))
    elif isinstance(cell, str):
        text = as_ascii(cell)
        values = {
            mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
            for mark, pattern in _NUMBER.items()
            if pattern.fullmatch(text)
        }
    else:
        values = {}
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


class NumberReader:
    """Reads a table's numbers. 1,234 and 1.234 have two readings, which the other numbers must tell apart."""

    def __init__(self, cells: Iterable[Any], decimal: str | None, delimiter: str | None) -> None:
        self.decimal, self.delimiter = decimal, delimiter
        self.marks: set[str] = set()
        self.has_hundreds = False
        for readings in map(_readings, cells):
            if len(readings) == 1:
                self.marks.update(readings)
            if len(values := set(readings.values())) == 1:
                self.has_hundreds |= abs(values.pop()) >= 100

    def read(self, cell: Any) -> float:
        """The cell's value; a ValueError says why it has none."""
        readings = _readings(cell)
        if self.decimal:
            readings = {mark: value for mark, value in readings.items() if mark == self.decimal}
        if isinstance(cell, datetime.date):
            raise ValueError(f"is the date {cell:%Y-%m-%d}, as a spreadsheet makes of 4/5 or 4.5; enter it as text")
        if not readings:
            raise ValueError(f"{as_text(cell)[:60]!r} is not a number")
        if len(values := set(readings.values())) == 1:
            return values.pop()
        if mark := self._decimal_mark("," if "," in as_ascii(cell) else "."):
            return readings[mark]
        low, high = sorted(values, key=abs)
        raise ValueError(f"{as_text(cell)!r} could be {low:g} or {high:g}; give --decimal , or --decimal .")

    def _decimal_mark(self, written: str) -> str | None:
        if self.marks == {written}:
            return written
        if self.marks:
            # Treat it as a thousands separator, and not a typo, only if the table has other large numbers.
            return next(iter(self.marks)) if len(self.marks) == 1 and self.has_hundreds else None
        if self.delimiter == ";":
            return None if self.has_hundreds else written
        return "." if written == "." else None
