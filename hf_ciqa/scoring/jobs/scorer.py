"""A loaded model with the settings of one run: paths in, rows out."""

import gc
import json
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from ...models.errors import InputError
from ...models.image_batches import failed_row, scored_images
from ...models.image_preparation import Decoding
from ...models.image_stream import check_decoder
from ...models.images import MAX_PIXELS, ImageError, is_url, open_image
from ...models.map_tiles import processor_for_maps
from ...models.retries import NO_MEMORY
from ...zoo.names import resolve, scoring_digest
from ...zoo.packed import CONFIGS
from ...zoo.weights import digest_of
from ..backends.choice import Backend, checked_backend, open_model
from ..scene_words import checked_words
from ..shards.members import Member, Source, loaded
from ..startup import collector_paused
from .fingerprints import FIELD, Fingerprint, digest_now, tag_of
from .formats import FORMAT_VERSION, Row
from .map_folder import MapFolder
from .unloaded_model import NESTED_FIELDS, fields_of, local_folder

DECIMALS = 4


class _Noted(NamedTuple):
    """What a row needs from its source after the bytes are freed. `file` is a local file that is not yet hashed."""

    names: Row
    error: str | None
    fingerprint: Fingerprint = Fingerprint()
    file: str | None = None


class Scorer:
    """Every row has the same fields, whether its image was scored or not.

    If the header of the job's `first` image already rules it out, the model is not loaded until an image needs it. With
    `fingerprints`, each row also carries the fingerprint of its source. With `maps`, an image's map is written before
    its row is yielded, so that a resumed job has a map for every row.
    """

    def __init__(
        self,
        model: str,
        *,
        backend: str = Backend.torch,
        device: str | None = None,
        dtype: str | None = None,
        domain: str | None = None,
        task: str | None = None,
        scenes: Sequence[str] | None = None,
        batch_size: int | None = None,
        max_pixels: int = MAX_PIXELS,
        fast_jpeg: bool = False,
        bit_depth: int | None = None,
        decoder: str = "pillow",
        first: Source | None = None,
        fingerprints: bool = False,
        maps: MapFolder | None = None,
    ) -> None:
        self._fingerprints, self._maps = fingerprints, maps
        self.name = Path(model).resolve().name if Path(model).is_dir() else model
        self._decoding = Decoding(
            max_pixels, fetch_urls=True, fast_jpeg=fast_jpeg, bit_depth=bit_depth, decoder=decoder
        )
        self._batch_size = batch_size
        self._backend = checked_backend(backend, device, dtype)
        self._scenes = None if scenes is None else checked_words(scenes)
        variants = (
            self._backend is Backend.int8 and self._backend.value,
            dtype != "float32" and dtype,
            domain,
            task and f"task={task}",
            fast_jpeg and "fast-jpeg",
            bit_depth and f"bit-depth={bit_depth}",
            decoder != "pillow" and decoder,
            self._scenes and f"scenes={digest_of([json.dumps(sorted(self._scenes)).encode()])[:6]}",
        )
        self._variants = [each for each in variants if each]
        self._network: Any = None
        self._load = partial(self._load_model, model, device=device, dtype=dtype, domain=domain, task=task)
        if first is not None and not self._scenes and not maps and decoder == "pillow" and self._refusal(first):
            with suppress(OSError, ValueError, LookupError, TypeError):  # Loading says what is wrong with a model.
                if folder := local_folder(model):
                    self._describe(folder, fields_of(json.loads((folder / "config.json").read_bytes())))
                    return
        self._load()

    def _load_model(self, model: str, **options: str | None) -> None:
        with collector_paused():
            source = _ready_for_torch(model) if self._backend is Backend.torch else model
            opened = open_model(source, self._backend, scenes=self._scenes, **options)
            gc.freeze()  # All this lives as long as the command.
        self._network, self._processor, self._head = opened
        if self._maps:
            self._processor = processor_for_maps(self._network, self._processor)
        check_decoder(self._decoding.decoder, self._network.device, fast_jpeg=self._decoding.fast_jpeg)
        if self._backend is Backend.torch:
            # Score one image to learn the row's fields, and to catch a wrong domain before anything is written.
            probe = next(self.score([Image.new("RGB", (1, 1))]))
            if (probe["error"] or "").startswith(NO_MEMORY):
                raise InputError(f"{model}: {NO_MEMORY} to run it")
            self._describe(_folder_of(source), probe)
        else:
            config = vars(self._network.config) | ({"scenes": self._scenes} if self._scenes else {})
            self._describe(self._network.folder, fields_of(config))

    def _describe(self, folder: Path, fields: Iterable[str]) -> None:
        """The stamp is `name+variant@digest`. ONNX in float32 has torch's digest, since it gives torch's scores."""
        named = [self.name, *[self._backend.value] * (self._backend is Backend.onnx), *self._variants]
        self.stamp = f"{'+'.join(named)}@{scoring_digest(folder, self._variants)[:12]}"
        self._blank = dict.fromkeys(field for field in fields if field != "quality_map")

    @property
    def is_on_cuda(self) -> bool:
        return self._network is not None and self._network.device.type == "cuda"

    @property
    def columns(self) -> list[str]:
        """The fields of a row that a CSV file holds."""
        return ["path", *(field for field in self._blank if field not in NESTED_FIELDS), "model", "format_version"]

    def score(self, images: Iterable[Any]) -> Iterator[Row]:
        """The pipeline's rows, for images of any kind."""
        arguments: dict[str, Any] = self._head | ({"quality_map": True} if self._maps else {})
        results = scored_images(self._network, self._processor, images, self._decoding, self._batch_size, **arguments)
        return (row for _, row in results)

    def quality_map(self, image: Image.Image) -> list[list[float]] | None:
        """None if the model or its back end gives no map."""
        if self._network is None:
            self._load()
        try:
            processor = processor_for_maps(self._network, self._processor)
        except InputError:
            return None
        [(_, row)] = scored_images(self._network, processor, [image], self._decoding, quality_map=True, **self._head)
        return row.get("quality_map")

    def rows(self, sources: Iterable[Source]) -> Iterator[Row]:
        """The rows of a results file."""
        sources = map(loaded, sources)
        while self._network is None:
            if (source := next(sources, None)) is None:
                return
            noted = self._noted(source)
            if cause := self._refusal(source):
                yield self._row(noted, failed_row(cause))
            else:
                self._load()
                sources = chain([source], sources)
        # Only names wait for their rows, so a member's bytes are freed once it is decoded, unless its map needs them.
        waiting: deque[tuple[_Noted, Any]] = deque()

        def image_in(source: Source) -> Any:
            noted, image = self._noted(source), source
            if isinstance(source, Member):
                image, source.content = source.image, b""
            waiting.append((noted, image if self._maps else None))
            return image

        for row in self.score(map(image_in, sources)):
            (noted, image), quality_map = waiting.popleft(), row.pop("quality_map", None)
            row = self._row(noted, failed_row(noted.error) if noted.error else row)
            if self._maps and quality_map:
                self._maps.add(row, image, quality_map, self._decoding.max_pixels, self._decoding.bit_depth)
            yield row

    def _noted(self, source: Source) -> _Noted:
        names, error = _names(source), source.error if isinstance(source, Member) else None
        if not self._fingerprints:
            return _Noted(names, error)
        if isinstance(source, Member):
            return _Noted(names, error, Fingerprint(tag_of(source), digest_now(source)))
        return _Noted(names, error, Fingerprint(tag_of(source)), source)

    def _row(self, noted: _Noted, row: Row) -> Row:
        row = {**noted.names, **self._blank, **_rounded(row), "model": self.stamp, "format_version": FORMAT_VERSION}
        if self._fingerprints:
            row[FIELD] = noted.fingerprint
            if noted.file and not row["error"]:
                # The decoder has just read it, so it comes from the system's cache.
                digest = digest_now(noted.file)
                if tag_of(noted.file) == noted.fingerprint.tag:
                    row[FIELD] = noted.fingerprint._replace(digest=digest)
        return row

    def _refusal(self, source: Source) -> str | None:
        """Return the error that the image's header already shows, if any. URLs are not fetched for this check."""
        if isinstance(source, Member) and source.loaded().error:
            return source.error
        if is_url(source):
            return None
        image = source.image if isinstance(source, Member) else source
        try:
            with open_image(image, max_pixels=self._decoding.max_pixels):
                return None
        except ImageError as error:
            return None if error.cause.startswith(NO_MEMORY) else error.cause


def _ready_for_torch(model: str) -> str:
    import torch
    from transformers.utils.logging import disable_progress_bar

    source = resolve(model)
    if Path(source).is_dir():  # Show a progress bar only for downloads.
        disable_progress_bar()
    # By default, convolutions on NVIDIA GPUs use TF32, which keeps only ten bits of precision.
    torch.backends.cudnn.allow_tf32 = False
    return source


def _folder_of(source: str) -> Path:
    from transformers.utils import cached_file

    return Path(cached_file(source, CONFIGS[0], local_files_only=True)).parent


def _names(source: Source) -> Row:
    if isinstance(source, str):
        return {"path": source}
    return {"path": source.path, "shard": source.shard, "key": source.key}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return round(value, DECIMALS) if isinstance(value, float) else value
