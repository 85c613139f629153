"""A stand-in for the Hub on loopback: the routes that huggingface_hub calls to upload and to download.

It is written from that client's source, not from the Hub's, and keeps only the newest commit of a repository.
"""

import base64
import hashlib
import json
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
from huggingface_hub import constants
from huggingface_hub.repocard import RepoCard

USER = "tester"
TOKEN = "hf_stand_in_token_0123456789"
LFS_SUFFIXES = (".safetensors", ".parquet", ".png")
#: Larger files go up in parts, as they do to the Hub's storage.
PART_SIZE = 2**18

_API = r"/api/(model|dataset|space)s/([^/]+/[^/]+)"
_WEB = r"/(?:(dataset|space)s/)?([^/]+/[^/]+)"


@dataclass
class Reply:
    body: Any = b""
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)


class Refusal(Exception):
    def __init__(self, status: int, message: str, code: str = "") -> None:
        headers = {"X-Error-Message": message} | ({"X-Error-Code": code} if code else {})
        self.reply = Reply({"error": message}, status, headers)


@dataclass
class Repo:
    private: bool
    files: dict[str, bytes] = field(default_factory=lambda: {".gitattributes": b"*.safetensors filter=lfs\n"})
    #: The paths that each commit touched.
    commits: list[list[str]] = field(default_factory=list)
    #: Its files are listed, and given to no one.
    gated: bool = False
    #: The address of another server, from which its files are sent.
    storage: str | None = None

    @property
    def sha(self) -> str:
        return hashlib.sha1(repr((sorted(self.files), self.commits)).encode()).hexdigest()


@dataclass
class Fault:
    """Spoils the next `times` requests whose method and path match `pattern`.

    `kind` is `limit` (429), `gateway` (502, in HTML), `drop` (hang up halfway through the request) or `lose`
    (do what was asked, then hang up without answering).
    """

    pattern: str
    kind: str
    times: int = 1
    seconds: int = 0


def _oid(path: str, content: bytes) -> str:
    if path.endswith(LFS_SUFFIXES):
        return hashlib.sha256(content).hexdigest()
    return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()


class Hub(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.repos: dict[tuple[str, str], Repo] = {}
        self.blobs: dict[str, bytes] = {}
        self.parts: dict[tuple[str, int], bytes] = {}
        self.faults: list[Fault] = []
        self.requests: list[str] = []
        #: The kinds of repository that the account's plan does not let it create.
        self.unpaid: set[str] = set()

    def environment(self, home: Path) -> dict[str, str]:
        """What points a new process at this server, and at no one's login or cache."""
        return {
            "HF_ENDPOINT": self.url,
            "HF_HOME": str(home),
            "HF_HUB_CACHE": str(home / "hub"),
            "HF_HUB_DISABLE_TELEMETRY": "1",
            "HF_HUB_DISABLE_XET": "1",
            "HF_HUB_OFFLINE": "0",
            "HF_TOKEN": TOKEN,
            "NO_PROXY": "127.0.0.1",
            "TRANSFORMERS_OFFLINE": "0",
        }


class _Handler(BaseHTTPRequestHandler):
    server: Hub
    body: bytes

    def log_message(self, *_: Any) -> None:
        pass

    def _serve(self) -> None:
        request = f"{self.command} {unquote(urlsplit(self.path).path)}"
        self.server.requests.append(request)
        fault = next((each for each in self.server.faults if each.times and re.search(each.pattern, request)), None)
        if fault:
            fault.times -= 1
        length = int(self.headers.get("Content-Length", 0))
        self.body = self.rfile.read(length // 2 if fault and fault.kind == "drop" else length)
        if fault is None:
            self._send(self._answer(request))
        elif fault.kind == "limit":
            limit = {"RateLimit": f'"api";r=0;t={fault.seconds}'}
            self._send(Reply({"error": "Too many requests"}, 429, limit))
        elif fault.kind == "gateway":
            self._send(Reply(b"<html>Bad gateway</html>", 502))
        elif fault.kind == "lose":
            self._answer(request)

    do_GET = do_HEAD = do_POST = do_PUT = _serve

    def _answer(self, request: str) -> Reply:
        routes: dict[str, Callable[..., Reply]] = {
            r"GET /api/whoami-v2": self._whoami,
            r"POST /api/repos/create": self._create,
            r"POST /api/validate-yaml": self._validate_card,
            rf"GET {_API}(?:/revision/[^/]+)?": self._info,
            rf"GET {_API}/tree/[^/]+(?:/(.*))?": self._tree,
            rf"POST {_API}/paths-info/[^/]+": self._paths_info,
            rf"POST {_API}/preupload/main": self._preupload,
            rf"POST {_API}/commit/main": self._commit,
            rf"POST {_WEB}\.git/info/lfs/objects/batch": self._lfs_batch,
            r"PUT /lfs/(\w+)": self._lfs_store,
            r"PUT /lfs/(\w+)/(\d+)": self._lfs_part,
            r"POST /lfs/(\w+)": self._lfs_join,
            r"POST /lfs-verify": self._lfs_verify,
            rf"(?:GET|HEAD) {_WEB}/resolve/[^/]+/(.+)": self._download,
        }
        try:
            for pattern, route in routes.items():
                if match := re.fullmatch(pattern, request):
                    return route(*match.groups())
            raise Refusal(404, f"The stand-in has no route for {request}")
        except Refusal as refusal:
            return refusal.reply

    def _send(self, reply: Reply) -> None:
        is_json = not isinstance(reply.body, bytes)
        body = json.dumps(reply.body).encode() if is_json else reply.body
        self.send_response(reply.status)
        kind = "application/json" if is_json else "application/octet-stream"
        for name, value in (reply.headers | {"Content-Length": str(len(body)), "Content-Type": kind}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            with suppress(ConnectionError):
                self.wfile.write(body)

    def _is_signed_in(self) -> bool:
        return self.headers.get("Authorization") == f"Bearer {TOKEN}"

    def _require_writer(self, namespace: str = USER) -> None:
        if not self._is_signed_in():
            raise Refusal(401, "Invalid credentials in Authorization header")
        if namespace != USER:
            raise Refusal(403, f"You don't have the rights to write under the namespace {namespace}")

    def _repo(self, kind: str | None, repo_id: str) -> Repo:
        repo = self.server.repos.get((kind or "model", repo_id))
        if repo is None or (repo.private and not self._is_signed_in()):
            raise Refusal(404 if self._is_signed_in() else 401, "Repository not found", "RepoNotFound")
        return repo

    def _address(self, kind: str, repo_id: str) -> str:
        return f"{self.server.url}/{'' if kind == 'model' else f'{kind}s/'}{repo_id}"

    def _whoami(self) -> Reply:
        self._require_writer()
        return Reply({"type": "user", "name": USER, "orgs": []})

    def _create(self) -> Reply:
        asked = json.loads(self.body)
        self._require_writer(asked["organization"])
        key = (asked.get("type", "model"), f"{asked['organization']}/{asked['name']}")
        if key[0] in self.server.unpaid:
            raise Refusal(402, "Payment required")
        status = 409 if key in self.server.repos else 200
        is_private = asked.get("visibility") == "private" or bool(asked.get("private"))  # as older clients say it
        self.server.repos.setdefault(key, Repo(private=is_private))
        return Reply({"url": self._address(*key)}, status)

    def _validate_card(self) -> Reply:
        try:
            RepoCard(json.loads(self.body)["content"])
        except Exception as error:
            return Reply({"errors": [{"message": str(error)}]}, 400)
        return Reply({"errors": [], "warnings": []})

    def _info(self, kind: str, repo_id: str) -> Reply:
        repo = self._repo(kind, repo_id)
        siblings = [{"rfilename": path} for path in repo.files]
        return Reply({"id": repo_id, "sha": repo.sha, "private": repo.private, "siblings": siblings})

    def _entries(self, kind: str, repo_id: str) -> dict[str, dict[str, Any]]:
        entries: dict[str, dict[str, Any]] = {}
        for path, content in self._repo(kind, repo_id).files.items():
            for folder in map(str, PurePosixPath(path).parents[:-1]):
                entries[folder] = {"type": "directory", "path": folder, "oid": _oid(folder, b"")}
            entries[path] = {"type": "file", "path": path, "size": len(content), "oid": _oid(path, content)}
        return entries

    def _tree(self, kind: str, repo_id: str, folder: str | None) -> Reply:
        start, is_deep = f"{folder}/" if folder else "", "recursive=true" in self.path.lower()
        entries = [
            entry
            for path, entry in self._entries(kind, repo_id).items()
            if path.startswith(start) and (is_deep or "/" not in path.removeprefix(start))
        ]
        if not entries:
            raise Refusal(404, "Entry not found", "EntryNotFound")
        return Reply(entries)

    def _paths_info(self, kind: str, repo_id: str) -> Reply:
        entries = self._entries(kind, repo_id)
        return Reply([entries[path] for path in parse_qs(self.body.decode())["paths"] if path in entries])

    def _preupload(self, kind: str, repo_id: str) -> Reply:
        self._require_writer(repo_id.partition("/")[0])
        files = self._repo(kind, repo_id).files
        answers = [
            {
                "path": path,
                "uploadMode": "lfs" if path.endswith(LFS_SUFFIXES) else "regular",
                "shouldIgnore": False,
                "oid": _oid(path, files[path]) if path in files else None,
            }
            for path in (each["path"] for each in json.loads(self.body)["files"])
        ]
        return Reply({"files": answers})

    def _commit(self, kind: str, repo_id: str) -> Reply:
        self._require_writer(repo_id.partition("/")[0])
        repo = self._repo(kind, repo_id)
        files, changes = dict(repo.files), [json.loads(line) for line in self.body.splitlines()[1:]]
        for change in changes:
            value = change["value"]
            if change["key"] == "file":
                files[value["path"]] = base64.b64decode(value["content"])
            elif change["key"] == "lfsFile" and value["oid"] in self.server.blobs:
                files[value["path"]] = self.server.blobs[value["oid"]]
            elif change["key"] != "deletedFile" or files.pop(value["path"], None) is None:
                raise Refusal(400, f"Cannot apply {change['key']} to {value['path']}")
        repo.files = files
        repo.commits.append(sorted(change["value"]["path"] for change in changes))
        return Reply({"commitOid": repo.sha, "commitUrl": f"{self._address(kind, repo_id)}/commit/{repo.sha}"})

    def _lfs_batch(self, _: str | None, repo_id: str) -> Reply:
        self._require_writer(repo_id.partition("/")[0])
        objects = json.loads(self.body)["objects"]
        for each in objects:
            if each["oid"] not in self.server.blobs:
                href, count = f"{self.server.url}/lfs/{each['oid']}", -(-each["size"] // PART_SIZE)
                parts = {"chunk_size": str(PART_SIZE)} | {str(n): f"{href}/{n}" for n in range(1, count + 1)}
                each["actions"] = {
                    "upload": {"href": href, "header": parts if count > 1 else {}},
                    "verify": {"href": f"{self.server.url}/lfs-verify"},
                }
        return Reply({"transfer": "basic", "objects": objects})

    def _lfs_store(self, oid: str, content: bytes | None = None) -> Reply:
        content = self.body if content is None else content
        if hashlib.sha256(content).hexdigest() != oid:
            raise Refusal(400, "The content does not match its hash")
        self.server.blobs[oid] = content
        return Reply()

    def _lfs_part(self, oid: str, number: str) -> Reply:
        self.server.parts[oid, int(number)] = self.body
        return Reply(headers={"ETag": hashlib.sha1(self.body).hexdigest()})

    def _lfs_join(self, oid: str) -> Reply:
        numbers = [part["partNumber"] for part in json.loads(self.body)["parts"]]
        return self._lfs_store(oid, b"".join(self.server.parts[oid, number] for number in numbers))

    def _lfs_verify(self) -> Reply:
        if json.loads(self.body)["oid"] not in self.server.blobs:
            raise Refusal(404, "No such object")
        return Reply()

    def _download(self, kind: str | None, repo_id: str, path: str) -> Reply:
        repo = self._repo(kind, repo_id)
        if path not in repo.files:
            raise Refusal(404, "Entry not found", "EntryNotFound")
        if repo.gated:
            raise Refusal(403 if self._is_signed_in() else 401, "Access to this repository is restricted", "GatedRepo")
        if repo.storage:
            return Reply(status=302, headers={"Location": f"{repo.storage}/{path}"})
        content = repo.files[path]
        headers = {"X-Repo-Commit": repo.sha, "ETag": f'"{_oid(path, content)}"'}
        if asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            first, last = int(asked[1]), min(int(asked[2]), len(content) - 1)
            headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
            return Reply(content[first : last + 1], 206, headers)
        return Reply(content, headers=headers)


@contextmanager
def running_hub(home: Path) -> Iterator[Hub]:
    """A running stand-in, with this process's client pointed at it and its caches under `home`."""
    with Hub() as hub, pytest.MonkeyPatch.context() as patch:
        for name, value in hub.environment(home).items():
            patch.setenv(name, value)
        # The client read these from the environment when it was imported.
        settings = {
            "ENDPOINT": hub.url,
            "HUGGINGFACE_CO_URL_TEMPLATE": hub.url + "/{repo_id}/resolve/{revision}/{filename}",
            "HF_HUB_CACHE": str(home / "hub"),
            "HF_TOKEN_PATH": str(home / "token"),
            "HF_HUB_DISABLE_TELEMETRY": True,
            "HF_HUB_DISABLE_XET": True,
            "HF_HUB_OFFLINE": False,
        }
        for name, setting in settings.items():
            patch.setattr(constants, name, setting)
        patch.setattr("huggingface_hub.hf_api.api.endpoint", hub.url)
        # transformers keeps a client of its own, made on first use.
        patch.setattr("transformers.utils.hub._hf_api", None, raising=False)
        thread = threading.Thread(target=hub.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        try:
            yield hub
        finally:
            hub.shutdown()
            thread.join()
