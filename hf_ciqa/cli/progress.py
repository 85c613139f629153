"""Progress and messages on standard error. Nothing here writes to standard output."""

import sys
import threading
import time
import warnings
from collections.abc import Callable
from datetime import timedelta
from typing import Self

import typer

from ..scoring.plain_text import printable

_REDRAW_SECONDS = 0.2
_ERASE_LINE = "\r\x1b[K"


def say(message: str) -> None:
    typer.echo(printable(message), err=True)


def announce_precision(dtype: str | None) -> None:
    if dtype not in (None, "float32"):
        say(f"note: scoring in {dtype}; scores differ a little from those in float32")


def quiet_decoders() -> None:
    """Pillow warns of large images and damaged metadata without naming the file; a row says what matters."""
    warnings.filterwarnings("ignore", module=r"PIL\.")


class Progress:
    """A progress line on standard error, shown only on a terminal. `erase` clears it before other output.

    `count` returns the number of images to score. It runs in a thread, since listing a large folder tree is slow.
    """

    def __init__(self, count: Callable[[], int] | None, *, label: str = "") -> None:
        self._is_shown = sys.stderr.isatty()
        self._label = label
        self._total: int | None = None
        self._done = 0
        self._started = time.monotonic()
        self._drawn_at: float | None = None
        if self._is_shown and count is not None:
            threading.Thread(target=lambda: setattr(self, "_total", count()), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.erase()

    def advance(self) -> None:
        self._done += 1
        now = time.monotonic()
        if self._is_shown and (self._drawn_at is None or now - self._drawn_at > _REDRAW_SECONDS):
            self._write(self._label + progress_line(self._done, self._total, now - self._started))
            self._drawn_at = now

    def erase(self) -> None:
        if self._drawn_at is not None:
            self._write("")
            self._drawn_at = None

    @staticmethod
    def _write(line: str) -> None:
        sys.stderr.write(_ERASE_LINE + line)
        sys.stderr.flush()


def progress_line(done: int, total: int | None, seconds: float) -> str:
    rate = done / max(seconds, 1e-3)
    if total is None or total < done:
        return f"{done:,} images, {rate:.1f}/s"
    left = timedelta(seconds=round((total - done) / rate))
    return f"{done:,} of {total:,} images ({done * 100 // total}%), {rate:.1f}/s, {left} left"
