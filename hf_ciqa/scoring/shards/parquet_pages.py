"""Checks the decompressed size of each Parquet page, which pyarrow does not expose before it allocates it."""

from typing import Any

from .inspected_file import InspectedFile, check_block

# The fields of a page's header in parquet.thrift, and the types of Thrift's compact protocol.
_UNPACKED_SIZE, _STORED_SIZE, _DICTIONARY, _ENTRIES = 2, 3, 7, 1
_TRUE, _FALSE, _BYTE, _INTEGERS, _DOUBLE, _BINARY, _LISTS, _STRUCT = 1, 2, 3, (4, 5, 6), 7, 8, (9, 10), 12
_WINDOW_BYTES = 256


def watch_pages(file: InspectedFile, chunk: Any, rows: int) -> None:
    """Have each page of one column of one row group checked as it is read."""
    start = min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset)
    start = start or chunk.dictionary_page_offset or 0

    def check(place: int) -> None:
        reader = _Thrift(file, place)
        header = reader.struct()
        stored, unpacked = header[_STORED_SIZE], header[_UNPACKED_SIZE]
        if not isinstance(stored, int) or not isinstance(unpacked, int) or stored < 0:
            return
        check_block("a page", stored, unpacked)
        if isinstance(dictionary := header.get(_DICTIONARY), dict) and chunk.num_values > rows:
            # A row's list is read whole, and may name one large entry many times.
            check_block("a row", stored, unpacked * chunk.num_values // (max(dictionary[_ENTRIES], 1) * rows))
        if reader.place + stored < start + chunk.total_compressed_size:
            file.inspect(reader.place + stored, check)

    file.inspect(start, check)


class _Thrift:
    """Reads numbers and structures, and steps over the rest. Damage raises a `LookupError`."""

    def __init__(self, file: InspectedFile, place: int) -> None:
        self._file, self.place = file, place
        self._start, self._window = place, b""

    def _byte(self) -> int:
        if self.place >= self._start + len(self._window):
            self._start, self._window = self.place, self._file.peek(self.place, _WINDOW_BYTES)
        self.place += 1
        return self._window[self.place - 1 - self._start]

    def _unsigned(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            value |= ((byte := self._byte()) & 0x7F) << shift
            if byte < 0x80:
                return value
        raise LookupError("a number without an end")

    def _signed(self) -> int:
        return (value := self._unsigned()) >> 1 ^ -(value & 1)

    def struct(self) -> dict[int, Any]:
        fields, number = {}, 0
        while byte := self._byte():
            number = number + (byte >> 4) if byte >> 4 else self._signed()
            fields[number] = None if byte & 15 in (_TRUE, _FALSE) else self._value(byte & 15)
        return fields

    def _value(self, kind: int) -> Any:
        if kind in _INTEGERS:
            return self._signed()
        if kind == _STRUCT:
            return self.struct()
        if kind in _LISTS:
            count, item = divmod(self._byte(), 16)
            for _ in range(min(self._unsigned() if count == 15 else count, 2**16)):
                self._value(item)
        else:
            length = self._unsigned() if kind == _BINARY else {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind]
            self.place += length
        return None
