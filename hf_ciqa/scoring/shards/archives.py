"""The images in tar and zip archives."""

import io
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

from ...models.image_formats import has_image_suffix, holds_image
from ...models.images import ImageError
from ..jobs.image_sources import PassedOver, is_clutter
from .members import Member, check_size

# What usually lies beside an image in a sample, and is not worth a look at its first bytes.
_BESIDE_AN_IMAGE = (".json", ".txt", ".cls", ".npy", ".npz", ".xml", ".csv")
_HEAD_BYTES = 2**16
_KEY_AND_FIELD = re.compile(r"((?:.*/)?[^.]*)\.?(.*)", re.DOTALL)


def tar_members(file: IO[bytes], shard: str, column: str | None, passed_over: PassedOver) -> Iterator[Member]:
    """As in WebDataset, a key ends at the first dot of a file's name. After a damaged header, reading goes on."""

    class Header(tarfile.TarInfo):
        """Notes what `tarfile` passes over in silence."""

        __slots__ = ()
        damaged = ended = False

        @classmethod
        def fromtarfile(cls, archive: Any) -> Any:
            try:
                header = super().fromtarfile(archive)
            except tarfile.HeaderError as error:
                kind = type(error).__name__
                cls.ended |= kind == "EOFHeaderError"
                if kind not in ("InvalidHeaderError", "SubsequentHeaderError"):
                    raise
                cls.damaged = True
                raise tarfile.InvalidHeaderError from error  # type: ignore[attr-defined]
            cls.ended = False
            return header

    mode: Any = "r:*" if file.seekable() else "r|*"
    place = "at its start"
    with tarfile.open(fileobj=file, mode=mode, tarinfo=Header, ignore_zeros=True, encoding="utf-8") as archive:
        while entry := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]  # It would keep every header.
            if Header.damaged:
                Header.damaged = False
                yield Member.damage(shard, f"damaged {place}, where members may be lost")
            place = f"after {entry.name}"
            if not entry.isdir():
                key, field = _KEY_AND_FIELD.findall(entry.name)[0]
                opener = partial(_open_in_tar, archive, entry)
                if column not in (None, field):
                    passed_over.add(entry.name)
                elif read := _reader(entry.name, entry.size, opener, passed_over):
                    yield Member.within(shard, entry.name, key, read)
    if Header.damaged or not Header.ended:
        yield Member.damage(shard, f"truncated or damaged {place}, where members may be lost")


def _open_in_tar(archive: tarfile.TarFile, entry: tarfile.TarInfo) -> Any:
    if not entry.isfile():
        raise ImageError(f"a link to {entry.linkname}, which is not followed" if entry.linkname else "not a file")
    return archive.extractfile(entry)


def zip_members(file: IO[bytes], shard: str, column: str | None, passed_over: PassedOver) -> Iterator[Member]:
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            if entry.is_dir():
                continue
            name = _zip_name(entry)
            if column not in (None, _KEY_AND_FIELD.findall(name)[0][1]):
                passed_over.add(name)
            elif read := _reader(name, entry.file_size, partial(_open_in_zip, archive, entry), passed_over):
                yield Member.within(shard, name, name, read)


def _zip_name(entry: zipfile.ZipInfo) -> str:
    """macOS and many Unix tools write UTF-8 without the flag that says so."""
    try:
        return entry.filename if entry.flag_bits & 0x800 else entry.filename.encode("cp437").decode()
    except UnicodeError:
        return entry.filename


def _open_in_zip(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & 1:
        raise ImageError("encrypted; unpack it with its password first")
    try:
        return archive.open(entry)
    except NotImplementedError as error:
        raise ImageError(f"{str(error).lower()}; unpack it first") from None


def _reader(
    name: str, size: int, opener: Callable[[], IO[bytes]], passed_over: PassedOver
) -> Callable[[], bytes] | None:
    """None for what is no image, judged as in a folder."""
    if any(is_clutter(part) for part in name.split("/") if part not in (".", "..")):
        passed_over.add_hidden()
        return None
    head, file = b"", None
    if not has_image_suffix(name):
        try:
            if not name.endswith(_BESIDE_AN_IMAGE):
                head = (file := opener()).read(_HEAD_BYTES)
        except Exception:  # Nothing says that it is an image. Damage to the archive shows at the next member.
            head = b""
        if not head or not holds_image(io.BytesIO(head)):
            passed_over.add(name)
            return None

    def read() -> bytes:
        check_size(size)
        with file or opener() as rest:
            return head + rest.read(size)

    return read
