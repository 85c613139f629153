"""The bytes of an image: from a path, a URL, memory or an open file."""

import io
import os
import re
import stat
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, urlsplit, urlunsplit

from .image_arrays import ImageError

MAX_DOWNLOAD_BYTES = 256 * 2**20
DOWNLOAD_TIMEOUT_SECONDS = 30
_KEPT_IN_A_URL = "%/?:@!$&'()*+,;=[]"
_LONE_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")


def is_url(source: Any) -> bool:
    return isinstance(source, str) and source[:8].lower().startswith(("http://", "https://"))


def ascii_url(url: str) -> str:
    """A URL as a browser would send it. What is percent-encoded already stays as it is.

    >>> ascii_url("https://bücher.example/caf%C3%A9 é/100%.jpg?q=写#top")
    'https://xn--bcher-kva.example/caf%C3%A9%20%C3%A9/100%25.jpg?q=%E5%86%99'
    """
    scheme, host, *rest, _ = urlsplit(url.strip())
    path, query = (quote(_LONE_PERCENT.sub("%25", each), _KEPT_IN_A_URL, errors="surrogateescape") for each in rest)
    if not host.isascii():
        name, colon, port = host.partition(":")
        host = name.encode("idna").decode() + colon + port
    return urlunsplit((scheme, host, path, query, ""))


def open_url(url: str, **headers: str) -> IO[bytes]:
    request = urllib.request.Request(ascii_url(url), headers={"User-Agent": "hf-ciqa", **headers})
    return urllib.request.urlopen(request, timeout=DOWNLOAD_TIMEOUT_SECONDS)


@contextmanager
def binary_file(source: Any, fetch_urls: bool) -> Iterator[IO[bytes]]:
    if is_url(source):
        if not fetch_urls:
            raise ImageError("a URL is fetched only when it is given to `hf-ciqa score` or to the pipeline")
        source = _download(source)
    elif hasattr(source, "read"):
        source = _read_whole(source)

    if isinstance(source, bytes | bytearray | memoryview):
        if not len(source):
            raise ImageError("empty file")
        yield io.BytesIO(source)
    elif isinstance(source, str | os.PathLike):
        path = Path(os.fsdecode(source))
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            os.scandir(path).close()  # A folder that cannot be listed has a better cause to give.
            raise ImageError("a folder, not an image")
        if not stat.S_ISREG(status.st_mode):  # Opening a named pipe would wait for ever.
            raise ImageError("not a regular file")
        if not status.st_size:
            raise ImageError("empty file")
        with path.open("rb") as file:
            yield file
    else:
        raise ImageError(
            f"{type(source).__name__} is not an image; give a path, bytes, a file, a PIL image or an array"
        )


def _read_whole(file: Any) -> bytes:
    if isinstance(file, io.TextIOBase):
        raise ImageError("the file is open as text; open it with 'rb'")
    if not (hasattr(file, "seekable") and file.seekable()):
        return file.read()
    position = file.tell()
    file.seek(0)
    content = file.read()
    file.seek(position)
    return content


def _download(url: str) -> bytes:
    try:
        with open_url(url) as response:
            content = response.read(MAX_DOWNLOAD_BYTES + 1)
    except Exception as error:
        raise ImageError(f"could not be fetched: {error}") from error
    if len(content) > MAX_DOWNLOAD_BYTES:
        raise ImageError(f"the download is over {MAX_DOWNLOAD_BYTES // 2**20} MiB; save it and give its path")
    return content
