"""Text that people saved with any editor or spreadsheet."""

import codecs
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


def detect_encoding(data: bytes, named: str | None = None) -> str | None:
    """That of the byte order mark, else the named one, else UTF-16 if its zero bytes show it, else None."""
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
