"""Downloads a file over HTTP, and resumes after an interruption."""

import json
import re
import sys
from collections.abc import Callable
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from .files import write_json
from .models.errors import InputError

ATTEMPTS = 3
_TIMEOUT_SECONDS = 60
_BLOCK = 1 << 20
#: Called with the file's name, the bytes downloaded so far, and the total size if the server states it.
Progress = Callable[[str, int, int | None], None]


def fetch(url: str, path: Path, progress: Progress | None = None, *, span: range | None = None) -> None:
    """Download `url` to `path`. Until it is complete, the bytes are in a `.partial` file that a later call resumes.

    With `span`, it holds only those bytes of the file. A server that sends no ranges is read from the start.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial, note = path.with_name(f"{path.name}.partial"), path.with_name(f"{path.name}.partial.json")
    for _ in range(ATTEMPTS):
        try:
            _continue(
                url, partial, note, span, lambda done, size: progress(path.name, done, size) if progress else None
            )
        except HTTPError as error:
            error.close()
            cause = f"the server answered {error.code} {error.reason}"
            if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                partial.unlink(missing_ok=True)
            elif error.code < HTTPStatus.INTERNAL_SERVER_ERROR:
                raise InputError(f"{url}: {cause}") from None
        except (OSError, HTTPException) as error:
            cause = str(getattr(error, "reason", error))
        else:
            partial.replace(path)
            note.unlink()
            return
    raise InputError(f"{url}: the download stopped ({cause}); run the same command to resume it")


def _continue(
    url: str, partial: Path, note: Path, span: range | None, progress: Callable[[int, int | None], None]
) -> None:
    begun = json.loads(note.read_text(encoding="utf-8")) if note.exists() and partial.exists() else None
    done, first = partial.stat().st_size if begun else 0, span.start if span else 0
    if begun and done == (len(span) if span else begun["size"]):
        return
    wanted = {"Range": f"bytes={first + done}-{span[-1] if span else ''}"} if done or span else {}
    with urlopen(Request(url, headers={"User-Agent": "hf-ciqa"} | wanted), timeout=_TIMEOUT_SECONDS) as response:
        if response.headers.get_content_type() == "text/html":
            raise InputError(f"{url}: gives a web page instead of the file; open it in a browser")
        start, size = 0, response.length
        if response.status == HTTPStatus.PARTIAL_CONTENT:
            sent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
            start, size = (int(sent[1]), int(sent[2])) if sent else (-1, None)
        version = {"size": size, "tag": response.headers.get("ETag") or response.headers.get("Last-Modified")}
        if start and (start != first + done or (done and version != begun)):
            partial.unlink(missing_ok=True)
            raise HTTPException("the file has changed on the server")
        size = len(span) if span else size
        with partial.open("ab" if start and done else "wb") as file:
            write_json(note, version)
            while start < first and (skipped := len(response.read1(min(_BLOCK, first - start)))):
                start += skipped
                progress(0, size)
            while chunk := response.read1(min(_BLOCK, (size or sys.maxsize) - file.tell())):
                file.write(chunk)
                progress(file.tell(), size)
            if size is not None and file.tell() != size:
                raise HTTPException(f"{file.tell():,} of {size:,} bytes arrived")
