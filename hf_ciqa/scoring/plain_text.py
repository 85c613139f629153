"""A file's name may hold anything; these keep it plain text wherever it is shown."""

import re

# Control characters, line separators, overrides of the writing direction, and bytes that were not UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# What a spreadsheet would take for a formula, a number, a date or a truth value, or would strip the apostrophe from.
_NOT_TEXT_IN_A_CELL = re.compile(r"[\s'=+\-@＝＋－＠]|[\d$(.][\d\s.,:/%)eE+-]*\Z|(?i:true|false)\Z")
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")


def printable(text: str) -> str:
    """The text with each character that a terminal or a page would act on written as an escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def to_cell(text: str) -> str:
    """Valid UTF-8 that a spreadsheet shows as text."""
    text = text.encode("utf-8", "backslashreplace").decode("utf-8")
    return f"'{text}" if _NOT_TEXT_IN_A_CELL.match(text) else text


def from_cell(cell: str) -> str:
    return _ESCAPED_BYTE.sub(lambda found: chr(int(found[1], 16)), cell.removeprefix("'"))
