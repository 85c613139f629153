"""Limits on what a request may make the app's server do."""

import json
import re
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_URL = re.compile(r"\w+://")
_FILE_ROUTE = re.compile(r"/gradio_api/(file[=/]|proxy=)")
_GRADIO_CALL = re.compile(r"/gradio_api/(?!upload\Z)")
_LONGEST_CALL = 2**20  # A call holds only the names of files that were uploaded before it.


class BodyTooLarge(ValueError):
    pass


def refusal(status: HTTPStatus, cause: str) -> JSONResponse:
    return JSONResponse({"error": cause.encode(errors="replace").decode()}, status)


async def bounded_body(request: Request, most_bytes: int) -> bytes:
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > most_bytes:
            raise BodyTooLarge(f"the request is larger than {most_bytes:,} bytes")
    return bytes(body)


class UploadsOnly:
    """Gradio downloads a URL that is given in place of a file, and relays one for whoever asks. This refuses both.

    Gradio itself refuses local paths outside its folder of uploads.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, app = scope.get("path", ""), self.app
        refused = refusal(HTTPStatus.FORBIDDEN, "this app fetches no URLs; upload the file")
        if _FILE_ROUTE.search(path) and _URL.search(path):
            app = refused
        elif scope.get("method") == "POST" and _GRADIO_CALL.search(path):
            try:
                body = await bounded_body(Request(scope, receive), _LONGEST_CALL)
                app, receive = refused if _names_a_url(body) else app, _replaying(body, receive)
            except BodyTooLarge as error:
                app = refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, str(error))
        await app(scope, receive, send)


def _names_a_url(body: bytes) -> bool:
    objects: list[dict[str, Any]] = []
    with suppress(ValueError, RecursionError):  # Gradio cannot read such a body either.
        json.loads(body, object_hook=objects.append)
    return any(isinstance(each.get("path"), str) and _URL.search(each["path"]) for each in objects)


def _replaying(body: bytes, receive: Receive) -> Receive:
    """A `receive` that gives the body, which has been read already, once more."""
    unread = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
