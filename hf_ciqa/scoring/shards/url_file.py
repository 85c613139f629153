"""A file at a URL that is read in parts, for formats whose index lies at their end."""

import io
from typing import IO, Any

from ...models.image_files import open_url
from ...models.images import ImageError

_BLOCK_BYTES = 4 * 2**20


def open_in_parts(url: str) -> IO[bytes]:
    return io.BufferedReader(_Ranges(url), _BLOCK_BYTES)


class _Ranges(io.RawIOBase):
    def __init__(self, url: str) -> None:
        self._url, self._position = url, 0
        with self._request(1) as response:
            self._size = int(response.headers["Content-Range"].rpartition("/")[2])

    def _request(self, length: int) -> Any:
        response: Any = open_url(self._url, Range=f"bytes={self._position}-{self._position + length - 1}")
        if response.status != 206:
            response.close()
            raise ImageError("its server does not send parts of a file; download it first")
        return response

    def readinto(self, buffer: Any) -> int:
        if (length := min(len(buffer), self._size - self._position)) <= 0:
            return 0
        with self._request(length) as response:
            count = response.readinto(buffer)
        self._position += count
        return count

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise OSError("a place before the start of the file")
        self._position = position
        return position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
