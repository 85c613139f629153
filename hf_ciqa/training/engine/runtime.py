"""What all parts of a training run share: its processes, its precision, and its pixels and features."""

import logging
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import PIL
import torch
from accelerate import Accelerator
from accelerate.utils import gather_object
from torch import Tensor
from tqdm import tqdm

from ...models.devices import is_accelerator
from ...models.errors import InputError
from ...models.image_processing_quality import Views
from ...models.retries import is_lack_of_memory
from ...models.views import ViewCutter
from ...zoo.loading import cpu_has
from ..config.parsing import check_known
from ..config.schema import Settings
from ..inputs.batches import Batch, Draw, Pixels, Row, Sampler, random_crops
from ..inputs.examples import Example, Images
from ..inputs.feature_cache import Encoder, Features, FeatureStore
from ..inputs.pictures import Pictures

_DTYPES = {"bf16": torch.bfloat16, "fp16": torch.float16}
# Stored features depend on the decoder. Raise the number when a file would decode to other pixels.
_DECODER = f"2, Pillow {PIL.__version__}"
_IMAGES_TO_A_FILE = 128
_SECONDS_BETWEEN_LINES = 60  # how often progress is logged when there is no terminal to show a bar
_PIXELS_TO_A_BATCH = {"cpu": 500_000}

logger = logging.getLogger(__name__)


def _chunks(items: list[Any]) -> Iterator[list[Any]]:
    return (items[start : start + _IMAGES_TO_A_FILE] for start in range(0, len(items), _IMAGES_TO_A_FILE))


def _precision(asked: str, accelerator: Accelerator, device: torch.device) -> str:
    if asked != "auto":
        return asked
    # Accelerate itself says "no" both where `accelerate launch` did and where nothing was launched.
    if launched := os.environ.get("ACCELERATE_MIXED_PRECISION", "").lower():
        check_known([launched], ["no", *_DTYPES], "--mixed_precision")
        return launched
    if accelerator.mixed_precision != "no":
        return accelerator.mixed_precision
    if device.type == "cuda":
        return "bf16" if torch.cuda.is_bf16_supported(including_emulation=False) else "fp16"
    return "bf16" if device.type == "cpu" and cpu_has("bfloat16", for_training=True) else "no"


class Run:
    """`state_folder` holds what resuming needs; without one, nothing is written. `device` overrules Accelerate's."""

    def __init__(
        self,
        settings: Settings,
        accelerator: Accelerator,
        processor: Any,
        state_folder: Path | None = None,
        device: torch.device | None = None,
    ) -> None:
        self.settings, self.accelerator, self.processor = settings, accelerator, processor
        self.state_folder = state_folder
        self.device = device or accelerator.device
        self.precision = _precision(settings.precision, accelerator, self.device)
        # An accelerator's batches are each decoded by all the cores, so two at a time keep it busy.
        self.batches_ahead = 2 if is_accelerator(self.device) else settings.workers
        self.pictures = Pictures(processor, self.device)
        self.store = FeatureStore(settings.feature_cache)
        self.task_number = 0
        self.kept_epochs: dict[str, int | None] = {}  # for each phase of this task; None where none was chosen
        self.unused_fields: list[str] = []  # the fields of the setting `model` that the `start` checkpoint overrules
        self.crop_size = settings.crop_size or processor.crop_size
        if self.crop_size > processor.crop_size:
            raise InputError(f"crop_size: {self.crop_size} exceeds the processor's crop_size, {processor.crop_size}")

    def seed(self, *names: object) -> tuple[int, ...]:
        return (self.settings.seed, self.task_number, *(zlib.crc32(str(name).encode()) for name in names))

    def reseed(self, *names: object) -> None:
        """Make what torch draws next the same in every process, and whether or not earlier work was resumed."""
        torch.manual_seed(int(np.random.SeedSequence(self.seed(*names)).generate_state(1)[0]))

    def progress(self, steps: Iterable[Any] | None, label: str, **arguments: Any) -> Any:
        hidden = None if self.accelerator.is_local_main_process else True
        return tqdm(steps, desc=label, leave=False, disable=hidden, **arguments)

    def own_share(self, items: Sequence[Any]) -> Sequence[Any]:
        return items[self.accelerator.process_index :: self.accelerator.num_processes]

    def batches(
        self, draws: Sequence[Draw], seed: tuple[int, ...], cached: Encoder | None = None
    ) -> Callable[[int], Batch]:
        """The batch of any step: random crops, or with `cached` that encoder's features of the images as scored."""
        if cached is None:
            sampler = Sampler(draws, seed)
            return lambda step: self.crop_batch(sampler.rows(step), (*seed, step))
        features: Features = {}
        readable_draws = []
        for sets, count in draws:
            own, readable = self.features_of_sets(sets, cached)
            features |= own
            readable_draws.append((readable, count))
        sampler = Sampler(readable_draws, seed)
        return lambda step: self.cached_batch(sampler.rows(step), features)

    def cached_batch(self, rows: list[Row], features: Features) -> Batch:
        return Batch(rows, self.device, cached=torch.stack([features[each.key] for _, each in rows]).to(self.device))

    def crop_batch(self, rows: list[Row], seed: tuple[int, ...], *, shared: bool = True) -> Batch:
        """Processes divide a `shared` batch between them. An unreadable image gets no crops, and drops out later."""
        own = self.own_share(range(len(rows))) if shared else range(len(rows))
        examples = [rows[index][1] for index in own]
        seen = dict(zip(own, self._training_views(examples, [(*seed, index) for index in own]), strict=True))
        readable = [index for index, views in seen.items() if views is not None]
        # A process with no image still takes part in every exchange.
        views = [seen[index] for index in readable] or [self._blank_views()]
        return Batch(rows, self.device, Pixels(views, readable, shared, self.processor, self.device))

    def _training_views(self, examples: list[Example], seeds: list[tuple[int, ...]]) -> Iterator[Views | Tensor | None]:
        """Random crops, unless the model scores whole pictures resized to a fixed area. It then trains on those."""
        if self.processor.crop_policy == "area":
            return self.pictures.views(examples)
        side, count = self.crop_size, self.settings.crops_per_image
        return (
            None if pixels is None else random_crops(pixels, side, count, np.random.default_rng(seed))
            for pixels, seed in zip(self.pictures.resized(examples), seeds, strict=True)
        )

    def _blank_views(self) -> Views | Tensor:
        blank = torch.zeros(1, 3, self.crop_size, self.crop_size)
        return self.processor.views(blank[0]) if self.processor.crop_policy == "area" else blank

    def autocast(self) -> torch.autocast:
        return torch.autocast(self.device.type, _DTYPES.get(self.precision), enabled=self.precision != "no")

    def _features_within_memory(self, encoder: Encoder, views: list[Views]) -> Tensor:
        """A batch that does not fit is halved."""
        try:
            with self.autocast():
                return encoder.function(**self.processor.collate(views, self.device)).float()
        except RuntimeError as error:
            if len(views) == 1 or not is_lack_of_memory(error):
                raise
        half = len(views) // 2
        return torch.cat([self._features_within_memory(encoder, part) for part in (views[:half], views[half:])])

    def features_by_key(self, images: Images, encoder: Encoder) -> tuple[Features, Images]:
        """The features of the images as they are scored, from the cache if it has them, and the readable images."""
        encoders = encoder.parts or (encoder,)
        views = [getattr(self.processor, name) for name in ViewCutter.__annotations__]
        fingerprints = [each.fingerprint(f"{views} {_DECODER} {self.precision}") for each in encoders]
        parts = self._filled(images, encoders, fingerprints)
        readable = images.select(
            index for index, each in enumerate(images.examples) if all(each.key in part for part in parts)
        )
        if not readable:
            raise InputError(f"{images.name}: none of its {len(images)} images can be read")
        known = parts[0]
        if encoder.parts:
            known = self.store.features(encoder.fingerprint(" ".join(fingerprints)))
            for keys in _chunks([each.key for each in readable.examples if each.key not in known]):
                stacked = (torch.stack([part[key] for key in keys]).to(self.device) for part in parts)
                with torch.no_grad():
                    known.update(zip(keys, encoder.function(*stacked).cpu(), strict=True))
        return {each.key: known[each.key] for each in readable.examples}, readable

    def features_of_sets(self, sets: Sequence[Images], encoder: Encoder) -> tuple[Features, list[Images]]:
        """The features of several sets together, and each set's readable images."""
        found = [self.features_by_key(images, encoder) for images in sets]
        return {key: each for own, _ in found for key, each in own.items()}, [readable for _, readable in found]

    def _filled(self, images: Images, encoders: Sequence[Encoder], fingerprints: Sequence[str]) -> list[Features]:
        """Each encoder's cached features, with those that were missing. An image is read once for all encoders."""
        cached = [self.store.features(each) for each in fingerprints]
        # Every process asks for the same images, though another may have just written some to disk.
        absent = [set(gather_object([e.key for e in images.examples if e.key not in known])) for known in cached]
        wanted = list({e.key: e for e in images.examples if any(e.key in keys for keys in absent)}.values())
        done, logged = len(images) - len(wanted), time.monotonic()
        with self.progress(None, f"reading {images.name}", total=len(images), initial=done, unit="image") as bar:
            for chunk in _chunks(wanted):
                found = self._encode_now(self.own_share(chunk), encoders, absent)
                for fingerprint, known, features in zip(fingerprints, cached, found, strict=True):
                    self.store.write(fingerprint, features)
                    known.update(gather_object(list(features.items())))
                done += len(chunk)
                bar.update(len(chunk))
                if bar.disable and time.monotonic() - logged > _SECONDS_BETWEEN_LINES:
                    logger.info("reading %s: %d of %d images", images.name, done, len(images))
                    logged = time.monotonic()
        return cached

    def _encode_now(
        self, examples: Sequence[Example], encoders: Sequence[Encoder], absent: Sequence[set[str]]
    ) -> list[dict[str, Tensor]]:
        found: list[dict[str, Tensor]] = [{} for _ in encoders]
        # One block for each encoder: small tensors that outlive large ones would fragment the heap without bound.
        blocks: dict[int, Tensor] = {}
        for batch in self._view_batches(examples):
            for index, encoder in enumerate(encoders):
                if not (own := [(example, views) for example, views in batch if example.key in absent[index]]):
                    continue
                with torch.no_grad():
                    if encoder.of_examples:
                        features = torch.stack([encoder.function(*each) for each in own])
                    else:
                        features = self._features_within_memory(encoder, [views for _, views in own])
                if index not in blocks:
                    blocks[index] = torch.empty(len(examples), *features.shape[1:])
                for (example, _), row in zip(own, features.cpu(), strict=True):
                    found[index][example.key] = blocks[index][len(found[index])].copy_(row)
        return [{key: row.clone() for key, row in each.items()} for each in found]

    def _view_batches(self, examples: Sequence[Example]) -> Iterator[list[tuple[Example, Views]]]:
        batch: list[tuple[Example, Views]] = []
        most = 3 * _PIXELS_TO_A_BATCH.get(self.device.type, 8_000_000)
        for example, views in zip(examples, self.pictures.views(examples), strict=True):
            if views:
                batch.append((example, views))
            if sum(each.crops.numel() for _, each in batch) >= most:
                yield batch
                batch = []
        if batch:
            yield batch

    def encoded(self, images: Images, encoder: Encoder) -> tuple[Tensor, Images]:
        """The features of the images that can be read, as they are scored, and those images."""
        features, readable = self.features_by_key(images, encoder)
        return torch.stack([features[each.key] for each in readable.examples]).to(self.device), readable

    def encoded_together(
        self, sets: Sequence[Images], encoder: Encoder, most: int | None = None
    ) -> tuple[Tensor, Batch]:
        """The features and labels of at most so many images of each set."""
        parts = [self.encoded(images.sample(most), encoder) for images in sets]
        rows = [(images, example) for _, images in parts for example in images.examples]
        return torch.cat([features for features, _ in parts]), Batch(rows, self.device)
