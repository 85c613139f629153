"""Files served on loopback by a server that has bad moments."""

import hashlib
import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from hf_ciqa.models import retries


class FileServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.serves_ranges = self.sends_tags = True
        #: What happens to the next requests: a status, "drop", a function to call first, or None for nothing.
        self.faults = []
        self.retry_after = None
        #: Each response is cut after so many bytes.
        self.most_bytes = None
        #: These bytes of any file never arrive: a request that begins there gets a 503, and any other is cut.
        self.lost = range(0)
        self.sent = 0
        self.requests = []


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        server = self.server
        server.requests.append((self.path, self.headers))
        fault = server.faults.pop(0) if server.faults else None
        if fault == "drop":
            return
        if callable(fault):
            fault = fault()
        content = server.files.get(self.path[1:], b"")
        asked = server.serves_ranges and re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        first, end = (
            (int(asked[1]), min(int(asked[2] or len(content)) + 1, len(content))) if asked else (0, len(content))
        )
        refusal = fault or (not content and 404) or (first in server.lost and 503)
        self.send_response(refusal or (206 if asked else 200))
        self.send_header("Content-Length", str(0 if refusal else end - first))
        if refusal and server.retry_after:
            self.send_header("Retry-After", server.retry_after)
        if asked:
            self.send_header("Content-Range", f"bytes {first}-{end - 1}/{len(content)}")
        if server.sends_tags:
            self.send_header("ETag", f'"{hashlib.sha1(content).hexdigest()}"')
        self.end_headers()
        if not refusal:
            end = min(end, server.lost.start) if first < server.lost.start else end
            body = content[first:end][: server.most_bytes]
            server.sent += len(body)
            with suppress(ConnectionError):
                self.wfile.write(body)


@contextmanager
def serving():
    """A running server. Its `waits` are the pauses between tries, which take no time."""
    with FileServer() as server, pytest.MonkeyPatch.context() as patch:
        server.waits = []
        patch.setattr(retries, "pause", server.waits.append)
        patch.setenv("NO_PROXY", "127.0.0.1")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
