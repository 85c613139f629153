"""The page and its requests, on the loopback address alone.

Any web page, and any user of this machine, can reach that address. So every path begins with a secret, and a request
that names another host (a name that was made to resolve to this machine) or comes from another origin is refused.
"""

import json
import os
import re
import secrets
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any

from ..models.errors import InputError
from ..scoring.plain_text import printable
from .session import Session

_STATIC = {
    "": ("page.html", "text/html"),
    "page.css": ("page.css", "text/css"),
    "page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # any port, since an SSH tunnel may have another
_LONGEST_BODY = 1000
_LONGEST_POLL_SECONDS = 5


class _Server(ThreadingTCPServer):
    """Not `HTTPServer`, which asks DNS for its own name and can wait long for it."""

    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # There it would let two programs share a port.
    request_queue_size = 64

    def __init__(self, session: Session, port: int) -> None:
        self.session, self.prefix = session, f"/{secrets.token_urlsafe(16)}/"
        super().__init__(("127.0.0.1", port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # as when a tab is closed
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 60

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _send(self, content: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Type": kind, "Content-Length": str(len(content))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def _refuse(self, status: HTTPStatus, cause: str) -> None:
        self._send(printable(cause).encode(), "text/plain; charset=utf-8", status)

    def _send_view(self) -> None:
        self._send(json.dumps(self.server.session.view()).encode(), "application/json")

    def _route(self) -> str | None:
        """The path after the secret, if the request is from our own page."""
        host, prefix = self.headers.get("Host", ""), self.server.prefix
        is_own = _OWN_HOST.fullmatch(host) and self.headers.get("Origin") in (None, f"http://{host}")
        if is_own and secrets.compare_digest(self.path[: len(prefix)].encode(), prefix.encode()):
            return self.path.removeprefix(prefix)
        self._refuse(HTTPStatus.FORBIDDEN, "Open the whole address that `hf-ciqa rate` printed.")
        return None

    def do_GET(self) -> None:
        if (route := self._route()) is None:
            return
        session, (kind, _, argument) = self.server.session, route.partition("/")
        if route in _STATIC:
            name, kind = _STATIC[route]
            self._send((files(__package__) / "static" / name).read_bytes(), f"{kind}; charset=utf-8")
        elif kind == "state":
            if re.fullmatch(r"[0-9]{1,18}", argument):  # the revision that the page has
                session.wait_for_change(int(argument), _LONGEST_POLL_SECONDS)
            self._send_view()
        elif kind in ("preview", "full") and (offer := session.offered(argument)):
            pictures = session.pictures
            try:
                content = pictures.full_size(offer.name) if kind == "full" else pictures.preview(offer.name).content
            except InputError as error:
                self._refuse(HTTPStatus.GONE, str(error))
                return
            self._send(content, "image/bmp")
            session.has_shown_a_picture.set()
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page or picture.")

    def _body(self) -> dict[str, Any] | None:
        try:
            length = int(self.headers.get("Content-Length", ""))
            body = json.loads(self.rfile.read(length)) if 0 < length <= _LONGEST_BODY else None
        except (ValueError, RecursionError):
            return None
        return body if isinstance(body, dict) and self.headers.get_content_type() == "application/json" else None

    def do_POST(self) -> None:
        body = self._body()  # A reply before the request is read may be lost as the connection closes.
        if (route := self._route()) is None:
            return
        if body is None:
            self._refuse(HTTPStatus.BAD_REQUEST, "The request is not a short JSON object.")
            return
        session, rating = self.server.session, body.get("rating")
        actions = {
            "rate": lambda: session.answer(body.get("id"), rating),
            "skip": lambda: session.answer(body.get("id"), None),
            "undo": session.undo,
            "unskip": session.offer_skipped_again,
            "look-again": session.look_for_new_pictures,
            "finish": session.ask_to_finish,
        }
        if route == "quit":
            self._send_view()
            session.close()
        elif route not in actions:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such action.")
        elif route == "rate" and (type(rating) is not int or not 1 <= rating <= 5):
            self._refuse(HTTPStatus.BAD_REQUEST, "A rating is a whole number from 1 to 5.")
        else:
            try:
                actions[route]()
            except InputError as error:
                self._refuse(HTTPStatus.CONFLICT, str(error))
            except OSError as error:
                self._refuse(HTTPStatus.INSUFFICIENT_STORAGE, f"Not saved: {error}")
            else:
                self._send_view()


@contextmanager
def serving(session: Session, port: int | None = None) -> Iterator[str]:
    """Give the page's address. Other threads serve it and prepare its pictures until the block ends."""
    try:
        server = _Server(session, port or 0)
    except OSError as error:
        raise InputError(f"127.0.0.1{f':{port}' if port else ''}: cannot listen there ({error.strerror})") from None
    preparing = threading.Thread(target=session.keep_queue_full, daemon=True)
    with server:
        preparing.start()
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}{server.prefix}"
        finally:
            session.close()
            server.shutdown()
            preparing.join()
