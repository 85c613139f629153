"""A sequence on disk, for what is too large for memory."""

import os
import pickle
import tempfile
from collections.abc import Iterator
from typing import Any

from ...models.errors import InputError


class Spill:
    """Its temporary file has no name, so nothing else can write it, and a killed process leaves nothing behind."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._count = 0

    def append(self, value: Any) -> None:
        try:
            self._file.seek(0, os.SEEK_END)
            pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise InputError(f"{tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a folder with room") from error
        self._count += 1

    def __iter__(self) -> Iterator[Any]:
        """Only one iteration may be active at a time."""
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))

    def close(self) -> None:
        self._file.close()
