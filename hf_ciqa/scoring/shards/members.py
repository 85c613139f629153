"""An image within a shard, and the names of both."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from ...models.images import ImageError, is_url

HUB_PREFIX = "hf://"
SEPARATOR = "::"
# A member is held in memory, and an archive can claim any size for one.
MAX_MEMBER_BYTES = 2**30
_KINDS = r"\.(tar|tgz|tar\.gz|tar\.bz2|tar\.xz|zip|parquet|arrow)"
_SHARD = re.compile(rf"{_KINDS}\Z", re.IGNORECASE)
_MEMBER_PATH = re.compile(rf"(.*?{_KINDS}(?:\?[^:]*)?){SEPARATOR}", re.IGNORECASE | re.DOTALL)


class NoImageColumn(ImageError):
    """A sound table of something else, such as the captions that lie beside a shard."""


@dataclass
class Member:
    """One row of the results. Without a `key`, it stands for what could not be read of a shard.

    `read` gives bytes or a local path, and works only until the next member is asked for. So a resumed job can
    step over a member without reading it.
    """

    path: str
    shard: str
    key: str | None
    read: Callable[[], bytes | str] | None = None
    content: bytes | str = b""
    error: str | None = None

    @classmethod
    def within(cls, shard: str, name: str, key: str, read: Callable[[], bytes | str]) -> Self:
        return cls(f"{shard}{SEPARATOR}{name}", shard, key, read)

    @classmethod
    def damage(cls, shard: str, cause: str) -> Self:
        return cls(shard, shard, None, error=cause)

    def loaded(self) -> Self:
        """With its content or its error, after which it can be kept, or sent to another process."""
        if self.read is not None:
            read, self.read = self.read, None
            try:
                self.content = read()
                self.error = None if self.content else "empty file"
            except Exception as error:  # Readers meet damaged files with errors of every kind.
                self.error = cause_of(error)
        return self

    @property
    def image(self) -> Any:
        """As the decoder takes it. The name helps it to know a RAW file."""
        if self.error:
            return b""
        return {"path": self.content} if isinstance(self.content, str) else {"bytes": self.content, "path": self.path}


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


def check_size(size: int) -> None:
    if size > MAX_MEMBER_BYTES:
        raise ImageError(f"too large: {size:,} bytes, and a member may have {MAX_MEMBER_BYTES:,}; unpack it first")


def cause_of(error: Exception) -> str:
    if isinstance(error, ImageError):
        return error.cause
    if isinstance(error, OSError) and error.strerror:
        return f"cannot be read: {error.strerror.lower()}"
    said = " ".join(str(error).split()) or type(error).__name__
    is_of_the_network = type(error).__module__.startswith(("http", "huggingface_hub", "urllib", "aiohttp"))
    if is_of_the_network or isinstance(error, FileNotFoundError | TimeoutError):
        return f"could not be fetched: {said}"
    return f"truncated or damaged: {said}"
