"""Recognises transient failures, such as timeouts and lack of memory, and retries them."""

import errno
import logging
import re
import socket
import ssl
import time
from collections.abc import Callable, Iterator, Sequence
from email.utils import parsedate_to_datetime
from http.client import BadStatusLine, IncompleteRead
from typing import Any, TypeVar
from urllib.error import HTTPError

#: The prefixes of row errors. Resumed jobs match stored rows against them, so they must not change.
NOT_FETCHED, NOT_READ, NO_MEMORY, GATED = "could not be fetched", "cannot be read", "not enough memory", "access denied"
#: Seconds between retries. A single image gets fewer retries than a shard.
SHORT_WAITS, LONG_WAITS = (0.5, 2.0), (0.5, 1.0, 2.0, 4.0, 8.0)
# The Hub counts requests in windows of five minutes.
_LONGEST_WAIT = 300.0
_NOTABLE_WAIT = 10.0

_TRANSIENT_STATUSES = {408, 425, 429, *range(500, 600)} - {501, 505}
_TRANSIENT_ERRORS = (ConnectionError, TimeoutError, IncompleteRead, BadStatusLine, ssl.SSLEOFError)
# These are matched by name, since some releases of the Hub's client use httpx and others a fork of it.
_TRANSIENT_HTTPX_ERRORS = {"TimeoutException", "NetworkError", "RemoteProtocolError"}
_TRANSIENT_ERRNOS = {
    *(errno.EIO, errno.EAGAIN, errno.EMFILE, errno.ENFILE, errno.ESTALE),
    *(errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH, socket.EAI_AGAIN),
}
# Most decoders and back ends report a lack of memory only in the message.
_NO_MEMORY_MESSAGE = re.compile(
    r"out of memory|(in|un)sufficient ?memory|not enough memory|memory allocation|bad_alloc|can't start new thread"
    r"|(can't|cannot|failed to|unable to) allocate|allocation (error|failed)|error -4 while",
    re.IGNORECASE,
)
_QUOTED = re.compile(r" '.*'|name='.*'")
_GONE = re.compile(rf"{NOT_FETCHED}: HTTP Error (404|410)")

_Result = TypeVar("_Result")
logger = logging.getLogger(__name__)


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def http_status_in(error: BaseException) -> tuple[int, Any] | None:
    """Return the HTTP status and headers behind an error, if it has any."""
    for each in _with_causes(error):
        if isinstance(each, HTTPError):
            return each.code, each.headers
        if status := getattr(response := getattr(each, "response", None), "status_code", None):
            return status, getattr(response, "headers", {})
    return None


def is_lack_of_memory(error: BaseException) -> bool:
    def says_so(each: BaseException) -> bool:
        if isinstance(each, OSError) and each.errno:
            return each.errno == errno.ENOMEM
        # Ignore file names, which may contain any words. Our errors keep the name apart, and other errors quote it.
        if isinstance(cause := getattr(each, "cause", None), str):
            return cause.startswith(NO_MEMORY)
        return bool(_NO_MEMORY_MESSAGE.search(_QUOTED.sub("", str(each))))

    return any(isinstance(each, MemoryError) or says_so(each) for each in _with_causes(error))


def is_transient(error: BaseException) -> bool:
    """Whether retrying is likely to succeed."""
    if type(error).__name__ == "OfflineModeIsEnabled":  # The Hub's client counts it as a failed connection.
        return False
    if answer := http_status_in(error):
        return answer[0] in _TRANSIENT_STATUSES
    return is_lack_of_memory(error) or any(
        isinstance(each, _TRANSIENT_ERRORS)
        or (isinstance(each, OSError) and each.errno in _TRANSIENT_ERRNOS)
        or any(kind.__name__ in _TRANSIENT_HTTPX_ERRORS for kind in type(each).__mro__)
        for each in _with_causes(error)
    )


def is_retryable(cause: str) -> bool:
    """Whether a row's error may be temporary, so that a resumed job should try the image again."""
    return cause.startswith((NOT_FETCHED, NOT_READ, NO_MEMORY)) and not _GONE.match(cause)


def retried(
    attempt: Callable[[], _Result], waits: Sequence[float], should_retry: Callable[[Exception], bool] = is_transient
) -> _Result:
    for wait in waits:
        try:
            return attempt()
        except Exception as error:
            asked = _wait_asked_for(error)
            if not should_retry(error) or asked > _LONGEST_WAIT:
                raise
        if asked >= _NOTABLE_WAIT:
            logger.warning("Waiting %.0f seconds, as the server asks.", asked)
        pause(max(wait, asked))
    return attempt()


def pause(seconds: float) -> None:
    time.sleep(seconds)


def _wait_asked_for(error: Exception) -> float:
    headers = answer[1] if (answer := http_status_in(error)) else {}
    if hub_limit := re.search(r"\br=0\s*;\s*t=(\d+)", headers.get("RateLimit", "")):
        return float(hub_limit[1])
    asked = headers.get("Retry-After", "").strip()
    try:
        return float(asked) if asked.isdecimal() else parsedate_to_datetime(asked).timestamp() - time.time()
    except ValueError:
        return 0.0
