"""The images in tar and zip archives."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

from ...models.image_formats import has_image_suffix, holds_image
from ...models.image_raw import headerless_raw
from ...models.images import ImageError
from ...models.retries import is_transient
from ..jobs.image_sources import PassedOver, is_clutter
from .members import Member, check_size, read_at_most, unpacked_name
from .tar_headers import checked_header_class
from .zip_entries import name_in_zip, open_in_zip

# Common sidecar files in a sample, which are skipped without reading their first bytes.
_BESIDE_AN_IMAGE = (".json", ".txt", ".cls", ".npy", ".npz", ".xml", ".csv")
_HEAD_BYTES = 2**16
# No camera writes a larger headerless RAW file.
_LARGEST_HEADERLESS_RAW = 2**28
_MOST_UNDECIDED, _MOST_UNDECIDED_BYTES = 64, 2**26
_KEY_AND_FIELD = re.compile(r"((?:.*/)?[^.]*)\.?(.*)", re.DOTALL)
_UNPACKERS: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}


def key_and_field(name: str) -> tuple[str, str]:
    """As in WebDataset, a key ends at the first dot of a file's name."""
    return _KEY_AND_FIELD.findall(name)[0]


def _is_the_field(name: str, column: str) -> bool:
    return column.lower().lstrip(".") in (key_and_field(each)[1].lower() for each in (name, unpacked_name(name)))


def _ends_in(name: str, column: str) -> bool:
    """A looser match than `_is_the_field`, for names like `10.15.32.jpg`. It also matches `7.mask.jpg`."""
    return any(each.lower().endswith(f".{column.lower().lstrip('.')}") for each in (name, unpacked_name(name)))


def tar_members(file: IO[bytes], shard: str, column: str | None, passed_over: PassedOver) -> Iterator[Member]:
    """Yield a tar's images. With `column`, a loose match is kept only if its sample has no exact match."""
    undecided: list[Member] = []
    answered = None
    try:
        for entry in tar_entries(file, shard):
            if isinstance(entry, Member):
                yield from _emptied(undecided)
                yield entry
                continue
            header, opener = entry
            name, size = header.name, header.size
            key = key_and_field(name)[0]
            held = sum(len(each.content) for each in undecided)
            if undecided and (
                undecided[0].key != key or len(undecided) > _MOST_UNDECIDED or held > _MOST_UNDECIDED_BYTES
            ):
                yield from _emptied(undecided)
            if column is None or _is_the_field(name, column):
                answered = key
                for other in _emptied(undecided):
                    passed_over.add(other.path)
                if read := _reader(name, size, opener, passed_over):
                    yield Member.within(shard, name, key, read)
            elif key == answered or not _ends_in(name, column):
                passed_over.add(name)
            elif read := _reader(name, size, opener, passed_over):
                undecided.append(Member.within(shard, name, key, read).loaded())
    except Exception:
        yield from _emptied(undecided)
        raise
    yield from _emptied(undecided)


def _emptied(members: list[Member]) -> Iterator[Member]:
    while members:
        yield members.pop(0)


def tar_entries(file: IO[bytes], shard: str) -> Iterator[tuple[tarfile.TarInfo, Callable[[], IO[bytes]]] | Member]:
    """Yield each file's header and opener, and an error member for each damaged region. Reading continues."""
    header, place = checked_header_class(), "at its start"
    # Do not use stream mode, in which `tarfile` decompresses without a limit.
    with tarfile.open(fileobj=file, mode="r:*", tarinfo=header, ignore_zeros=True, encoding="utf-8") as archive:
        while entry := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]  # It would keep every header.
            if header.damaged:
                header.damaged = False
                yield Member.damage(shard, f"damaged {place}, where members may be lost")
            place = f"after {entry.name}"
            if not entry.isdir():
                yield entry, partial(_open_in_tar, archive, entry)
    if header.damaged or not header.ended:
        yield Member.damage(shard, f"truncated or damaged {place}, where members may be lost")


def _open_in_tar(archive: tarfile.TarFile, entry: tarfile.TarInfo) -> Any:
    if not entry.isfile():
        raise ImageError(f"a link to {entry.linkname}, which is not followed" if entry.linkname else "not a file")
    return archive.extractfile(entry)


def zip_members(file: IO[bytes], shard: str, column: str | None, passed_over: PassedOver) -> Iterator[Member]:
    with zipfile.ZipFile(file) as archive:
        names = map(name_in_zip, archive.infolist())
        answered = {key_and_field(name)[0] for name in names if _is_the_field(name, column)} if column else set()
        for entry in archive.infolist():
            if entry.is_dir():
                continue
            name = name_in_zip(entry)
            is_chosen = _is_the_field if key_and_field(name)[0] in answered else _ends_in
            if column is not None and not is_chosen(name, column):
                passed_over.add(name)
            elif read := _reader(name, entry.file_size, partial(open_in_zip, archive, entry), passed_over):
                yield Member.within(shard, name, name, read)


def _reader(
    name: str, size: int, opener: Callable[[], IO[bytes]], passed_over: PassedOver
) -> Callable[[], bytes] | None:
    """Return a function that reads the member, or None if it is not an image, by the same rules as in a folder."""
    if any(is_clutter(part) for part in name.split("/") if part not in (".", "..")):
        passed_over.add_hidden()
        return None
    if unpacked_name(name) != name:
        return partial(_read_packed, _UNPACKERS[name.rpartition(".")[2].lower()], opener)
    head, file = b"", None
    if not has_image_suffix(name):
        # LibRaw knows such a file only by its whole length.
        may_be_raw = name.lower().endswith(".raw") and size <= _LARGEST_HEADERLESS_RAW
        try:
            if not name.endswith(_BESIDE_AN_IMAGE):
                head = (file := opener()).read(size if may_be_raw else _HEAD_BYTES)
        except Exception as error:  # Treat it as not an image. Damage to the archive shows at the next member.
            if is_transient(error):
                raise
        if not head or not (holds_image(io.BytesIO(head)) or (may_be_raw and headerless_raw(io.BytesIO(head)))):
            passed_over.add(name)
            return None

    def read() -> bytes:
        check_size(size)
        with file or opener() as rest:
            return read_at_most(rest, head)

    return read


def _read_packed(unpacker: Any, opener: Callable[[], IO[bytes]]) -> bytes:
    with opener() as packed, unpacker(packed) as file:
        return read_at_most(file)
