"""A remote file with the interface of a local one. A failed or interrupted request resumes where it stopped."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus
from typing import Any

from ...models.images import ImageError
from ...models.retries import LONG_WAITS, NOT_FETCHED, is_lack_of_memory, retried
from .members import Version, cause_of

_PIECE_BYTES = 2**20


class RemoteFile(io.RawIOBase):
    """`request` takes headers, and gives a response as `urllib` does.

    A file that is read `in_order` is one download, and needs no range requests. Otherwise each read requests its range.
    After the last retry, every read raises `failure`, so that a reader does not mistake it for damage or keep trying.
    """

    def __init__(self, request: Callable[..., Any], *, in_order: bool) -> None:
        self._request, self._in_order = request, in_order
        self._response: Any = None
        self._position = self._response_position = 0
        self._response_end: int | None = None
        self._identity: tuple[Any, ...] | None = None
        self.size: int | None = None
        self.version = Version()
        self.failure: ImageError | None = None
        self._with_retries(partial(self._connect, 1))

    def _with_retries(self, attempt: Callable[[], Any]) -> Any:
        def hanging_up_on_failure() -> Any:
            try:
                return attempt()
            except Exception:
                self._hang_up()
                raise

        if self.failure is None:
            try:
                return retried(hanging_up_on_failure, LONG_WAITS)
            except Exception as error:
                if is_lack_of_memory(error):
                    raise
                self.failure = ImageError(cause_of(error, of_a_server=True))
        raise self.failure.with_traceback(None)

    def _connect(self, length: int) -> None:
        self._hang_up()
        end = self.size if self._in_order else self._position + length
        wanted = f"bytes={self._position}-{'' if end is None else end - 1}"
        self._response = self._request(**({} if self._in_order and not self._position else {"Range": wanted}))
        headers = self._response.headers
        if self._response.status == HTTPStatus.PARTIAL_CONTENT:
            sent = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", headers.get("Content-Range", ""))
            if not sent or not int(sent[1]) <= self._position <= int(sent[2]):
                raise ImageError(f"{NOT_FETCHED}: its server sent another part of it than was asked for")
            self._response_position, self._response_end, self.size = int(sent[1]), int(sent[2]) + 1, int(sent[3])
        elif self._in_order:
            stated = headers.get("Content-Length", "")
            self.size = self._response_end = int(stated) if stated.isdecimal() else self.size
            self._response_position = 0
        else:
            raise ImageError("its server does not send parts of a file; download it first")
        self._check_version(headers)

    def _check_version(self, headers: Any) -> None:
        # Mirrors of one file may differ in its date, so that counts only where there is no tag.
        identity = (headers.get("ETag") or headers.get("Last-Modified"), self.size)
        if self._identity is None:
            self._identity, modified = identity, None
            with suppress(ValueError):
                modified = parsedate_to_datetime(headers.get("Last-Modified", "")).timestamp()
            self.version = Version(f"{identity[0]} {self.size}" if identity[0] else None, modified)
        elif any(before and now and before != now for before, now in zip(self._identity, identity, strict=True)):
            raise ImageError(f"{NOT_FETCHED}: it changed on the server while it was being read")

    def _piece(self, wanted: int) -> bytes:
        behind = self._position - self._response_position
        is_spent = self._response_end is not None and self._position >= self._response_end
        if self._response is None or is_spent or behind < 0 or (behind and not self._in_order):
            self._connect(wanted)
        while True:
            behind = self._position - self._response_position
            piece = self._response.read1(min(behind or wanted, _PIECE_BYTES))
            self._response_position += len(piece)
            if not piece and self._response_end is not None:
                raise ConnectionError(f"the connection broke at byte {self._response_position:,}")
            if not behind or not piece:
                return piece

    def readinto(self, buffer: Any) -> int:
        view, count = memoryview(buffer).cast("B"), 0
        length = len(view) if self.size is None else min(len(view), self.size - self._position)
        while count < length and (piece := self._with_retries(partial(self._piece, length - count))):
            view[count : count + len(piece)] = piece
            count += len(piece)
            self._position += len(piece)
            if self._in_order:  # What has arrived is scored, even if the rest never does.
                break
        return count

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self.size or 0)[whence]) < 0:
            raise OSError("a place before the start of the file")
        self._position = position
        return position

    def _hang_up(self) -> None:
        response, self._response = self._response, None
        if response is not None:
            response.close()

    def close(self) -> None:
        self._hang_up()
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
