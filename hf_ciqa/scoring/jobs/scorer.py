"""A loaded model with the settings of one run: paths in, rows out."""

import gc
import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import xxhash
from PIL import Image

from ...models.image_batches import failed_row, head_arguments
from ...models.images import MAX_PIXELS, ImageError, is_url, open_image
from ...zoo.packed import CONFIGS
from ...zoo.weights import weight_blocks
from ..batches import score_images
from ..shards.members import Member, Source, loaded
from ..startup import collector_paused
from .formats import FORMAT_VERSION, Row
from .unloaded_model import NESTED_FIELDS, local_folder, row_fields

DECIMALS = 4


class Scorer:
    """Every row has the same fields, whether its image was scored or not.

    If the header of the job's `first` image refuses it, the model is loaded only once an image needs it.
    """

    def __init__(
        self,
        model: str,
        *,
        device: str | None = None,
        dtype: str | None = None,
        domain: str | None = None,
        task: str | None = None,
        batch_size: int | None = None,
        max_pixels: int = MAX_PIXELS,
        fast_jpeg: bool = False,
        bit_depth: int | None = None,
        first: Source | None = None,
    ) -> None:
        self.name = Path(model).resolve().name if Path(model).is_dir() else model
        self._settings: dict[str, Any] = {
            "batch_size": batch_size,
            "max_pixels": max_pixels,
            "fast_jpeg": fast_jpeg,
            "bit_depth": bit_depth,
        }
        variants = (
            dtype != "float32" and dtype,
            domain,
            task and f"task={task}",
            fast_jpeg and "fast-jpeg",
            bit_depth and f"bit-depth={bit_depth}",
        )
        self._variants = [each for each in variants if each]
        self._network: Any = None
        self._load = partial(self._load_model, model, device, dtype, domain, task)
        if first is not None and self._refusal(first):
            with suppress(OSError, ValueError, LookupError, TypeError):  # Loading says what is wrong with a model.
                if folder := local_folder(model):
                    self._describe(folder, row_fields(folder))
                    return
        self._load()

    def _load_model(
        self, model: str, device: str | None, dtype: str | None, domain: str | None, task: str | None
    ) -> None:
        with collector_paused():
            import torch
            from transformers.utils import cached_file
            from transformers.utils.logging import disable_progress_bar

            from ...zoo.loading import load, resolve

            source = resolve(model)
            if Path(source).is_dir():  # Only a download is worth a bar.
                disable_progress_bar()
            self._network, self._processor = load(source, device=device, dtype=dtype)
            gc.freeze()  # All this lives as long as the command.
        # On NVIDIA cards, convolutions would otherwise round float32 to ten bits unasked.
        torch.backends.cudnn.allow_tf32 = False
        self._settings |= head_arguments(self._network, domain=domain, task=task)
        # One image tells what this method knows, and finds a wrong domain before anything is written.
        fields = next(self.score([Image.new("RGB", (1, 1))]))
        self._describe(Path(cached_file(source, CONFIGS[0], local_files_only=True)).parent, fields)

    def _describe(self, folder: Path, fields: Iterable[str]) -> None:
        """The stamp is `name+variant@digest`. Its digest covers all that moves a score, not where the model lies."""
        digest = xxhash.xxh3_64(os.fsencode("\0".join(self._variants)))
        for block in chain(((folder / name).read_bytes() for name in CONFIGS), weight_blocks(folder)):
            digest.update(block)
        self.stamp = f"{'+'.join([self.name, *self._variants])}@{digest.hexdigest()[:12]}"
        self._blank = dict.fromkeys(fields)

    @property
    def columns(self) -> list[str]:
        """The fields of a row that a CSV file holds."""
        return ["path", *(field for field in self._blank if field not in NESTED_FIELDS), "model", "format_version"]

    def score(self, images: Iterable[Any]) -> Iterator[Row]:
        """The pipeline's rows, for images of any kind."""
        return score_images(self._network, self._processor, images, fetch_urls=True, **self._settings)

    def rows(self, sources: Iterable[Source]) -> Iterator[Row]:
        """The rows of a results file."""
        sources = map(loaded, sources)
        while self._network is None:
            if (source := next(sources, None)) is None:
                return
            if cause := self._refusal(source):
                yield self._row(_names(source), failed_row(cause))
            else:
                self._load()
                sources = chain([source], sources)
        # Only names wait for their rows, so a member's bytes are freed once it is decoded.
        waiting: deque[tuple[Row, str | None]] = deque()

        def images() -> Iterator[Any]:
            for source in sources:
                waiting.append((_names(source), source.error if isinstance(source, Member) else None))
                yield source.image if isinstance(source, Member) else source

        for row in self.score(images()):
            names, error = waiting.popleft()
            yield self._row(names, failed_row(error) if error else row)

    def _row(self, names: Row, row: Row) -> Row:
        return {**names, **self._blank, **_rounded(row), "model": self.stamp, "format_version": FORMAT_VERSION}

    def _refusal(self, source: Source) -> str | None:
        """Why the header alone rules an image out. A URL is not fetched twice for that."""
        if isinstance(source, Member) and source.loaded().error:
            return source.error
        if is_url(source):
            return None
        image = source.image if isinstance(source, Member) else source
        try:
            with open_image(image, max_pixels=self._settings["max_pixels"]):
                return None
        except ImageError as error:
            return error.cause


def _names(source: Source) -> Row:
    if isinstance(source, str):
        return {"path": source}
    return {"path": source.path, "shard": source.shard, "key": source.key}


def same_model(stamp: str, other: str) -> bool:
    return stamp.rpartition("@")[2] == other.rpartition("@")[2]


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return round(value, DECIMALS) if isinstance(value, float) else value
