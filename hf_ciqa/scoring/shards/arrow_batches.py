"""Checks the decompressed size of each Arrow batch, which pyarrow does not expose before it allocates it."""

import struct
from functools import partial

from .inspected_file import InspectedFile, check_block

# Field numbers from Arrow's Message.fbs and File.fbs.
_KIND, _HEADER, _BODY_LENGTH = 1, 2, 3
_DICTIONARY_BATCH, _RECORD_BATCH, _DICTIONARY_DATA = 2, 3, 1
_BUFFERS, _COMPRESSION = 2, 3
_BLOCK_LISTS = (2, 3)
_CONTINUATION = b"\xff" * 4
_FOOTER_TAIL = 10
_MOST_METADATA_BYTES = 2**26


def watch_batches(file: InspectedFile, *, has_footer: bool) -> None:
    """Have each batch checked as it is read."""

    def check_message(place: int) -> None:
        place += 4 * (file.peek(place, 4) == _CONTINUATION)
        (length,) = struct.unpack("<I", file.peek(place, 4))
        message = _Table.root(file.peek(place + 4, min(length, _MOST_METADATA_BYTES)))
        body, stored = place + 4 + length, max(message.number(_BODY_LENGTH, "<q"), 0)
        if not has_footer:
            file.inspect(body + stored, check_message)
        if (kind := message.number(_KIND, "<B")) in (_DICTIONARY_BATCH, _RECORD_BATCH):
            batch = message.table(_HEADER)
            batch = batch.table(_DICTIONARY_DATA) if kind == _DICTIONARY_BATCH else batch
            if stored and batch.place_of(_COMPRESSION):
                file.inspect(body, partial(check_body, batch.structs(_BUFFERS, "<qq"), stored))

    def check_body(buffers: list[tuple[int, ...]], stored: int, body: int) -> None:
        # Each compressed buffer begins with its unpacked length.
        lengths = (struct.unpack("<q", file.peek(body + start, 8))[0] for start, length in buffers if length >= 8)
        check_block("a batch", stored, sum(max(each, 0) for each in lengths))

    def check_footer(place: int) -> None:
        (length,) = struct.unpack("<I", file.peek(place, 4))
        footer = _Table.root(file.peek(max(place - length, 0), min(length, _MOST_METADATA_BYTES)))
        for field in _BLOCK_LISTS:
            for (start,) in footer.structs(field, "<q16x"):
                file.inspect(start, check_message)

    if has_footer:
        file.inspect(file.size - _FOOTER_TAIL, check_footer)
    else:
        file.inspect(0, check_message)


class _Table:
    """A table of FlatBuffers. Damage raises a `struct.error`."""

    def __init__(self, content: bytes, place: int) -> None:
        self._content, self._place = content, place

    @classmethod
    def root(cls, content: bytes) -> "_Table":
        return cls(content, struct.unpack_from("<I", content)[0])

    def _at(self, place: int, form: str) -> int:
        return struct.unpack_from(form, self._content, place)[0]

    def place_of(self, field: int) -> int:
        """0 for a field that is left out."""
        index = self._place - self._at(self._place, "<i")
        offset = self._at(index + 4 + 2 * field, "<H") if 4 + 2 * field < self._at(index, "<H") else 0
        return offset and self._place + offset

    def number(self, field: int, form: str) -> int:
        return (place := self.place_of(field)) and self._at(place, form)

    def table(self, field: int) -> "_Table":
        return _Table(self._content, self.place_of(field) + self.number(field, "<I"))

    def structs(self, field: int, form: str) -> list[tuple[int, ...]]:
        if not (place := self.place_of(field)):
            return []
        start = place + self._at(place, "<I") + 4
        end = start + self._at(start - 4, "<I") * struct.calcsize(form)
        return list(struct.iter_unpack(form, self._content[start:end]))
