"""Decodes text from any editor or spreadsheet, and escapes text so that a spreadsheet shows it literally."""

import codecs
import re
from pathlib import Path

from .files import StrPath

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What a spreadsheet would take for a formula, a number, a date or a truth value, or would strip the apostrophe from.
_NOT_TEXT_IN_A_CELL = re.compile(r"[\s'=+\-@＝＋－＠]|[\d$(.][\d\s.,:/%)eE+-]*\Z|(?i:true|false)\Z")
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")


def detect_encoding(data: bytes, named: str | None = None) -> str | None:
    """Return the byte order mark's encoding, else `named`, else UTF-16 if zero bytes suggest it, else None."""
    known = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), named)
    if known is None and data[:200].count(0) > len(data[:200]) / 4:
        return "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    return known


def decode_line(line: bytes, errors: str = "strict") -> str:
    """UTF-8, or failing that Windows-1252. `errors` is as in `bytes.decode`."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("windows-1252", errors)


def read_text(path: StrPath) -> str:
    """A file's text, whatever its encoding. Bytes that fit none become U+FFFD."""
    data = Path(path).read_bytes()
    if known := detect_encoding(data):
        return data.decode(known, "replace").lstrip("\ufeff")
    return "".join(decode_line(line, "replace") for line in data.splitlines(keepends=True))


def to_cell(text: str) -> str:
    """Valid UTF-8 that a spreadsheet shows as text."""
    text = text.encode("utf-8", "backslashreplace").decode("utf-8")
    return f"'{text}" if _NOT_TEXT_IN_A_CELL.match(text) else text


def from_cell(cell: str) -> str:
    return _ESCAPED_BYTE.sub(lambda found: chr(int(found[1], 16)), cell.removeprefix("'"))
