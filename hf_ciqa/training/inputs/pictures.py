"""The pixels of training examples, read by the same function that scoring uses."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from PIL import Image
from torch import Tensor

from ...data.synthetic.series import Rendition
from ...data.synthetic.variants import Variant
from ...models.devices import is_accelerator
from ...models.image_preparation import Decoding, Deferred
from ...models.image_stream import prepared_images
from ...models.views import Views
from .examples import Example, Images

logger = logging.getLogger(__name__)
_CACHE_BYTES = 2 << 30
_CPU = torch.device("cpu")
# A group is small, so that workers can decode the next one while the device crops this one.
_CUT_TOGETHER = 64


class _Uncut:
    """A processor whose one view is the whole resized picture, for training to crop at random."""

    def __init__(self, processor: Any) -> None:
        self._processor, self.scaled = processor, processor.scaled

    def views(self, image: Image.Image) -> Views:
        return Views(self._processor.resized(image))

    def views_of_batch(self, pixels: Tensor) -> list[Views]:
        return [Views(each) for each in self._processor.scaled_batch(pixels)]


class Pictures:
    """Decodes and resizes, keeps what fits in the device's memory, and notes what cannot be read."""

    def __init__(self, processor: Any, device: torch.device = _CPU) -> None:
        self.processor, self._device = processor, device
        self.unreadable: dict[tuple[str, str], str] = {}  # messages, by key and name
        self._kept: dict[tuple[str, torch.device], Tensor] = {}
        self._room = _CACHE_BYTES

    def resized(self, examples: Sequence[Example], device: torch.device | None = None) -> Iterator[Tensor | None]:
        """Each picture at the size that crops are cut from, or None if it cannot be read."""
        device = device or self._device
        kept = [self._kept.get((each.key, device)) for each in examples]
        missing = [each for each, pixels in zip(examples, kept, strict=True) if pixels is None]
        read = self._read(missing, _Uncut(self.processor), device)
        for example, pixels in zip(examples, kept, strict=True):
            if pixels is None and (views := next(read)):
                pixels = views.crops
                if pixels.nbytes <= self._room and (example.key, device) not in self._kept:
                    self._kept[example.key, device] = pixels.clone()  # or it would keep its whole batch alive
                    self._room -= pixels.nbytes
            yield pixels

    def get(self, example: Example) -> Tensor | None:
        """One resized picture, on the CPU."""
        return next(self.resized([example], _CPU))

    def views(self, examples: Sequence[Example]) -> Iterator[Views | None]:
        """What the model sees when it scores each image."""
        if self.processor.crop_policy == "area" or self.processor.detail_tiles:
            return self._read(examples, self.processor, self._device)
        return (None if each is None else Views(self.processor.cut(each)) for each in self.resized(examples))

    def readable(self, images: Images) -> Images:
        return images.select(index for index, each in enumerate(self.resized(images.examples)) if each is not None)

    def _read(self, examples: Sequence[Example], processor: Any, device: torch.device) -> Iterator[Views | None]:
        wanted = [(each.key, each.name) not in self.unreadable for each in examples]
        sources = (_source_of(each) for each, is_wanted in zip(examples, wanted, strict=True) if is_wanted)
        # On a CPU the network needs the cores, and several threads would each prepare the photo that a series shares.
        workers = None if is_accelerator(device) else 1
        images = prepared_images(processor, sources, device, Decoding(), workers=workers, group=_CUT_TOGETHER)
        for example, is_wanted in zip(examples, wanted, strict=True):
            image = next(images) if is_wanted else None
            if image and image.error:
                message = str(image.error) if isinstance(example.source, str) else f"{example.name}: {image.error}"
                self.unreadable[example.key, example.name] = message
                logger.warning("skipped %s", message)
            yield image.views if image else None


def _source_of(example: Example) -> Any:
    return Deferred(example.source.render) if isinstance(example.source, Rendition | Variant) else example.source
