"""The bytes of an image: from a path, a URL, memory or an open file."""

import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from .image_arrays import ImageError
from .retries import NOT_FETCHED, SHORT_WAITS, retried
from .urls import is_url, open_url

MAX_DOWNLOAD_BYTES = 256 * 2**20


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
            os.scandir(path).close()  # Raises a more specific error if the folder cannot be listed.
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
    def attempt() -> bytes:
        with open_url(url) as response:
            content = response.read(MAX_DOWNLOAD_BYTES + 1)
            if response.length and len(content) <= MAX_DOWNLOAD_BYTES:
                raise ConnectionError(f"the connection broke after {len(content):,} bytes")
            return content

    try:
        content = retried(attempt, SHORT_WAITS)
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        raise ImageError(f"{NOT_FETCHED}: {error}") from error
    if len(content) > MAX_DOWNLOAD_BYTES:
        raise ImageError(f"the download is over {MAX_DOWNLOAD_BYTES // 2**20} MiB; save it and give its path")
    return content
