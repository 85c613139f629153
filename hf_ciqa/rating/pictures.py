"""The folder that is being rated, and its pictures as a browser gets them."""

import io
import os
import re
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from ..models.errors import InputError
from ..models.images import ImageError, load_image, open_image
from ..scoring.jobs.image_sources import find_images
from ..scoring.plain_text import printable
from .choice import even_order

LONGEST_PREVIEW_SIDE = 2560
_PREVIEWS_KEPT = 6


class Preview(NamedTuple):
    """`width` and `height` are those of the picture at full size."""

    content: bytes
    width: int
    height: int


def plain_name(path: str) -> str:
    r"""A path as one line of text, which the reader of tables takes for that path. It would strip a space at the end.

    >>> print(plain_name("/photos/two\nlines "))
    /photos/two\nlines\u0020
    """
    return re.sub(r"\s\Z", lambda space: f"\\u{ord(space[0]):04x}", printable(path))


def _bitmap(image: Image.Image) -> bytes:
    # Lossless, so that the page adds no damage of its own, and uncompressed, since it never leaves this machine.
    image.save(content := io.BytesIO(), "BMP")
    return content.getvalue()


def _has_a_header(path: str) -> bool:
    try:
        with open_image(path):
            return True
    except ImageError:
        return False


class PictureFolder:
    """Pictures are keyed by the `plain_name` of their absolute path. Listing opens only files of unknown type.

    `paths` is ordered so that every prefix of it is an even sample of the folder.
    """

    def __init__(self, folder: Path, output: Path, seed: int) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: {'not a folder of pictures' if folder.exists() else 'no such folder'}")
        self.root = folder.resolve()
        self.prefix = printable(str(self.root).rstrip(os.sep) + os.sep)
        self._output, self._seed = output.resolve(), seed
        self.paths = self.listing()
        self.preview = lru_cache(_PREVIEWS_KEPT)(self._preview)

    def listing(self) -> dict[str, str]:
        """What the folder holds now, in the form of `paths`."""
        found = list(find_images(self.root))
        if self.root in self._output.parents:  # a checkpoint holds a plot
            found = [path for path in found if not path.startswith(f"{self._output}{os.sep}")]
        return {plain_name(found[index]): found[index] for index in even_order(len(found), self._seed)}

    def count_readable(self, most: int) -> int:
        """Count the pictures with a readable header, stopping at `most`."""
        return sum(1 for _ in islice(filter(_has_a_header, self.paths.values()), most))

    def short_name(self, name: str) -> str:
        return name.removeprefix(self.prefix)

    def _preview(self, name: str) -> Preview:
        image = load_image(self.paths[name])
        size = image.size
        image.thumbnail((LONGEST_PREVIEW_SIDE, LONGEST_PREVIEW_SIDE), Image.Resampling.LANCZOS)
        return Preview(_bitmap(image), *size)

    def full_size(self, name: str) -> bytes:
        return _bitmap(load_image(self.paths[name]))
