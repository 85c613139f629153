"""A loaded model with the settings of one run: paths in, rows out."""

import gc
import os
from collections.abc import Iterable, Iterator
from itertools import chain, tee
from pathlib import Path
from typing import Any

import xxhash

from ...models.images import MAX_PIXELS
from ...zoo.packed import CONFIGS
from ...zoo.weights import weight_blocks
from ..startup import collector_paused
from .formats import FORMAT_VERSION, Row

DECIMALS = 4


class Scorer:
    """Every row has the same fields, whether its image was scored or not."""

    def __init__(
        self,
        model: str,
        *,
        device: str | None = None,
        dtype: str | None = None,
        domain: str | None = None,
        batch_size: int | None = None,
        max_pixels: int = MAX_PIXELS,
        fast_jpeg: bool = False,
    ) -> None:
        with collector_paused():
            import torch
            from PIL import Image
            from transformers.utils.logging import disable_progress_bar

            from ...models.image_batches import domain_argument
            from ...zoo.loading import load, resolve

            self._source = resolve(model)
            if Path(self._source).is_dir():  # Only a download is worth a bar.
                disable_progress_bar()
            self._network, self._processor = load(self._source, device=device, dtype=dtype)
            gc.freeze()  # All this lives as long as the command.
        # On NVIDIA cards, convolutions would otherwise round float32 to ten bits unasked.
        torch.backends.cudnn.allow_tf32 = False
        self.name = Path(model).resolve().name if Path(model).is_dir() else model
        self._settings: dict[str, Any] = {"batch_size": batch_size, "max_pixels": max_pixels, "fast_jpeg": fast_jpeg}
        self._settings |= domain_argument(self._network, domain)
        self._variants = [each for each in (dtype != "float32" and dtype, domain, fast_jpeg and "fast-jpeg") if each]
        # One image tells what this method knows, and finds a wrong domain before anything is written.
        self._blank = dict.fromkeys(first := next(self.score([Image.new("RGB", (1, 1))])))
        # The tile has a column, since the report of a resumed job needs it.
        self._nested = {field for field, value in first.items() if isinstance(value, dict | list)} - {"worst_tile"}
        self.stamp = self._make_stamp()

    @property
    def columns(self) -> list[str]:
        """The fields of a row that a CSV file holds."""
        return ["path", *(field for field in self._blank if field not in self._nested), "model", "format_version"]

    def score(self, images: Iterable[Any]) -> Iterator[Row]:
        """The pipeline's rows, for images of any kind."""
        from ..batches import score_images

        return score_images(self._network, self._processor, images, fetch_urls=True, **self._settings)

    def rows(self, paths: Iterable[str]) -> Iterator[Row]:
        """The rows of a results file."""
        names, sources = tee(paths)
        for row, path in zip(self.score(sources), names, strict=True):
            yield {"path": path, **self._blank, **_rounded(row), "model": self.stamp, "format_version": FORMAT_VERSION}

    def _make_stamp(self) -> str:
        """`name+variant@digest`. The digest covers all that moves a score, and not where the checkpoint lies."""
        from transformers.utils import cached_file

        digest = xxhash.xxh3_64(os.fsencode("\0".join(self._variants)))
        folder = Path(cached_file(self._source, CONFIGS[0], local_files_only=True)).parent
        for block in chain(((folder / name).read_bytes() for name in CONFIGS), weight_blocks(folder)):
            digest.update(block)
        return f"{'+'.join([self.name, *self._variants])}@{digest.hexdigest()[:12]}"


def same_model(stamp: str, other: str) -> bool:
    return stamp.rpartition("@")[2] == other.rpartition("@")[2]


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return round(value, DECIMALS) if isinstance(value, float) else value
