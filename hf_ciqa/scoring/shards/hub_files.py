"""Listing and requesting a repository's files through the Hub's own client, with the user's login."""

from contextlib import ExitStack
from functools import partial
from http import HTTPStatus
from typing import Any

from ...models.retries import LONG_WAITS, http_status_in, retried
from ...models.urls import DOWNLOAD_TIMEOUT_SECONDS, access_denied
from .remote_file import RemoteFile


def _file_system() -> Any:
    from huggingface_hub import HfFileSystem, constants

    return HfFileSystem(endpoint=constants.ENDPOINT)


def listed(address: str) -> tuple[str, dict[str, dict[str, Any]]]:
    """The repository of an `hf://` address, and what the Hub says of each file there, in order of name."""

    def attempt() -> tuple[str, dict[str, dict[str, Any]]]:
        hub = _file_system()
        hub.invalidate_cache()  # The cache may hold an outdated or interrupted listing.
        place = hub.resolve_path(address)
        matches = hub.glob(address, detail=True) if "*" in address else {address: hub.info(address)}
        files: dict[str, dict[str, Any]] = {}
        for name, found in matches.items():
            files |= hub.find(name, detail=True) if found["type"] == "directory" else {found["name"]: found}
        if not files:
            raise FileNotFoundError("no file matches")
        return place.unresolve().removesuffix(place.path_in_repo).rstrip("/"), dict(sorted(files.items()))

    try:
        return retried(attempt, LONG_WAITS)
    except Exception as error:
        status, headers = http_status_in(error) or (None, {})
        if status == HTTPStatus.FORBIDDEN or headers.get("X-Error-Code") == "GatedRepo":
            raise access_denied() from error
        raise


def open_on_hub(path: str, *, in_order: bool) -> RemoteFile:
    return RemoteFile(partial(_Response, retried(lambda: _file_system().url(path), LONG_WAITS)), in_order=in_order)


class _Response:
    """The response interface that `RemoteFile` needs. The client drops the token on a redirect to another host."""

    def __init__(self, url: str, **headers: str) -> None:
        from huggingface_hub.utils import build_hf_headers, get_session

        headers |= build_hf_headers() | {"Accept-Encoding": "identity"}
        with ExitStack() as stack:
            response = stack.enter_context(
                get_session().stream(
                    "GET", url, headers=headers, follow_redirects=True, timeout=DOWNLOAD_TIMEOUT_SECONDS
                )
            )
            is_from_the_hub = url.startswith(f"{response.url.scheme}://{response.url.netloc.decode()}/")
            if is_from_the_hub and response.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                raise access_denied()
            response.raise_for_status()
            self.close = stack.pop_all().close
        self.status, self.headers = response.status_code, response.headers
        self._pieces, self._rest = response.iter_bytes(), b""
        self._left = int(response.headers.get("Content-Length", -1))

    def read1(self, most: int) -> bytes:
        arrived = self._rest or next(self._pieces, b"")
        self._rest = arrived[most:]
        self._left -= min(len(arrived), most)
        if not self._left:  # Only a response that was read to its end leaves its connection open for the next.
            next(self._pieces, None)
        return arrived[:most]
