"""An image that is given as text: a data URI, or bare base64."""

import base64
import binascii
import io
import os
import re
from urllib.parse import unquote, unquote_to_bytes

from PIL import Image

from .image_arrays import ImageError

_DATA_URI = re.compile(r"data:([\w.+-]+/[\w.+-]+)?(;[^,;]*)*?(?P<base64>;base64)?,", re.IGNORECASE)
_BASE64 = re.compile(r"[A-Za-z0-9+/_\s-]{16,}[=\s]*")
_LONGEST_PATH = 4096


def inline_bytes(text: str) -> bytes | None:
    """The file that the text holds, or None if the text is a path or a URL. An existing path comes first."""
    uri = _DATA_URI.match(text)
    if not (uri or _BASE64.fullmatch(text)) or os.path.lexists(text):
        return None
    if uri and not uri["base64"]:
        return unquote_to_bytes(text[uri.end() :])
    content = _decoded(unquote(text[uri.end() :]) if uri else text)
    if uri or len(text) > _LONGEST_PATH:
        if content is None:
            raise ImageError("not valid base64; it may have been cut short")
        return content
    # The path of a missing file without a suffix is often valid base64 too.
    return content if content and _has_an_image_header(content) else None


def _decoded(text: str) -> bytes | None:
    """Decode standard or URL-safe base64, with or without line breaks and padding."""
    try:
        digits = "".join(text.split()).rstrip("=")
        return base64.b64decode(digits + "=" * (-len(digits) % 4), altchars=b"-_", validate=True)
    except (binascii.Error, ValueError):
        return None


def _has_an_image_header(content: bytes) -> bool:
    if content[4:8] == b"ftyp":  # HEIF and AVIF, whose plugins may not be loaded yet
        return True
    try:
        Image.open(io.BytesIO(content)).close()
    except Image.DecompressionBombError:
        return True
    except Exception:  # Pillow's plugins raise many types of error on unknown data.
        return False
    return True
