"""An image within a shard, and the names of both."""

import io
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from http.client import responses
from typing import IO, Any, NamedTuple, Self

from ...models.image_formats import has_image_suffix
from ...models.images import ImageError, is_url
from ...models.retries import NO_MEMORY, NOT_FETCHED, NOT_READ, http_status_in, is_lack_of_memory

HUB_PREFIX = "hf://"
SEPARATOR = "::"
# A member is held in memory, and an archive can claim any size for one.
MAX_MEMBER_BYTES = 2**30
_PIECE_BYTES = 2**20
_PACKED = re.compile(r"\.(gz|bz2|xz)\Z", re.IGNORECASE)
_KINDS = r"\.(tar|tgz|tar\.gz|tar\.bz2|tar\.xz|zip|parquet|arrow)"
_SHARD = re.compile(rf"{_KINDS}\Z", re.IGNORECASE)
_MEMBER_PATH = re.compile(rf"(.*?{_KINDS}(?:\?[^:]*)?){SEPARATOR}", re.IGNORECASE | re.DOTALL)


class NoImageColumn(ImageError):
    """A valid table without images, such as a table of captions next to a shard."""


class Version(NamedTuple):
    """A `tag` that changes whenever the file does, and its modification time as a Unix timestamp, where known."""

    tag: str | None = None
    modified: float | None = None


def version_of(status: os.stat_result) -> Version:
    # The ctime reveals a file that was replaced by one with the same size and mtime.
    return Version(f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}", status.st_mtime)


@dataclass
class Member:
    """An image in a shard. A member without a `key` represents a part of the shard that could not be read.

    `read` gives bytes or a local path, and works only until the next member is asked for. So a resumed job can
    step over a member without reading it.
    """

    path: str
    shard: str
    key: str | None
    read: Callable[[], bytes | str] | None = None
    content: bytes | str = b""
    error: str | None = None
    version: Version = field(default_factory=Version)

    @classmethod
    def within(cls, shard: str, name: str, key: str, read: Callable[[], bytes | str]) -> Self:
        return cls(f"{shard}{SEPARATOR}{name}", shard, key, read)

    @classmethod
    def damage(cls, shard: str, cause: str) -> Self:
        return cls(shard, shard, None, error=cause)

    def loaded(self) -> Self:
        """Read the content or record the error. Afterwards the member can be stored or sent to another process."""
        if self.read is not None:
            read, self.read = self.read, None
            try:
                self.content = read()
                self.error = None if self.content else "empty file"
            except Exception as error:  # Readers raise many types of error on damaged files.
                self.error = cause_of(error)
        return self

    @property
    def image(self) -> Any:
        """The source to pass to the decoder. The name helps it to recognise RAW files."""
        if self.error:
            return b""
        if isinstance(self.content, str):
            return {"path": self.content}
        return {"bytes": self.content, "path": unpacked_name(self.path)}


@dataclass
class Shard:
    """A shard that has been found but not yet opened."""

    path: str
    members: Callable[[], Iterator[Member]]


#: A path or a URL, or a member of a shard.
Source = str | Member


def path_of(source: Source) -> str:
    return source if isinstance(source, str) else source.path


def loaded(source: Source) -> Source:
    return source if isinstance(source, str) else source.loaded()


def is_remote(path: str) -> bool:
    return is_url(path) or path.startswith(HUB_PREFIX)


def kind_of_shard(path: str) -> str | None:
    """`tar`, `zip`, `parquet` or `arrow`, by the extension."""
    if found := _SHARD.search(path.partition("?")[0] if is_url(path) else path[-8:]):
        return "tar" if found[1][0] in "tT" else found[1].lower()
    return None


def shard_in(path: str) -> str | None:
    """The shard that a member's path begins with."""
    return found[1] if (found := _MEMBER_PATH.match(path)) else None


def unpacked_name(name: str) -> str:
    """`7.jpg` for `7.jpg.gz`, as WebDataset packs single members. Any other name stays as it is."""
    inner = _PACKED.sub("", name)
    return inner if inner != name and has_image_suffix(inner) else name


def check_size(size: int) -> None:
    if size > MAX_MEMBER_BYTES:
        raise ImageError(f"too large: {size:,} bytes, and a member may have {MAX_MEMBER_BYTES:,}; unpack it first")


def read_at_most(file: IO[bytes], head: bytes = b"") -> bytes:
    """Return `head` plus the rest of `file`. It reads in pieces, since one large read is copied several times."""
    content = io.BytesIO(head)
    content.seek(0, io.SEEK_END)
    while piece := file.read(_PIECE_BYTES):
        if content.tell() + len(piece) > MAX_MEMBER_BYTES:
            raise ImageError(f"too large: over the {MAX_MEMBER_BYTES:,} bytes that a member may have; unpack it first")
        content.write(piece)
    return content.getvalue()


def cause_of(error: Exception, *, of_a_server: bool = False) -> str:
    if isinstance(error, ImageError):
        return error.cause
    if is_lack_of_memory(error):
        return f"{NO_MEMORY} to read it"
    said = " ".join(str(error).split()) or type(error).__name__
    if (answer := http_status_in(error)) and not isinstance(error, FileNotFoundError):
        return f"{NOT_FETCHED}: HTTP Error {answer[0]}: {responses.get(answer[0], 'unknown')}"
    if isinstance(error, OSError) and error.strerror and not of_a_server:
        return f"{NOT_READ}: {error.strerror.lower()}"
    is_of_the_network = type(error).__module__.startswith(("http", "huggingface_hub", "urllib", "aiohttp"))
    if of_a_server or is_of_the_network or isinstance(error, FileNotFoundError | TimeoutError):
        return f"{NOT_FETCHED}: {said}"
    return f"truncated or damaged: {said}"
