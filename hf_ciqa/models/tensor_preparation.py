"""From sources to views on an accelerator: workers decode to 8 bits, and the device does all other pixel work."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from .devices import sent
from .image_content import content_warning
from .image_plain_jpeg import plain_jpeg
from .image_preparation import (
    HUGE_PIXELS,
    Decoding,
    PreparedImage,
    cut_by_pillow,
    decoded,
    measured,
    of_size,
    prepare_image,
    with_opened,
)
from .images import JPEG_FORMATS
from .retries import is_lack_of_memory
from .tensor_pixels import (
    SMALLEST_SIDE,
    as_channels_first,
    central_patch,
    eight_bits,
    may_be_blank,
    may_be_static,
    out_of_range,
    turned,
    turned_size,
)

# The limits for the full-size pictures on the device, and for those of one size that are resized together.
_GROUP_BYTES, _RESIZED_BYTES = 512 * 2**20, 128 * 2**20

logger = logging.getLogger(__name__)


@dataclass
class UncutImage:
    """A picture on its way to the device: `pixels` (3, height, width), or else a `jpeg` for the device to decode."""

    prepared: PreparedImage  # without views as yet
    pixels: Any = None
    jpeg: bytes = b""
    turn: Image.Transpose | None = None

    @property
    def size(self) -> tuple[Any, Any]:
        return self.prepared.height, self.prepared.width

    @property
    def nbytes(self) -> int:
        return len(self.jpeg) or self.pixels.numel() * self.pixels.element_size()

    @property
    def bytes_on_device(self) -> int:
        return self.nbytes + (3 * math.prod(self.size) if self.jpeg else 0)


def _suits_the_device(size: Sequence[int]) -> bool:
    return min(size) >= SMALLEST_SIDE and math.prod(size) <= HUGE_PIXELS


class TensorPreparation:
    """`read` runs in the workers, and `prepared` in the thread that owns the device.

    Unusual images and failures fall back on the Pillow path, so they get the same row, warning or error.
    """

    def __init__(self, processor: Any, decoding: Decoding, device: torch.device) -> None:
        self._processor, self._decoding, self._device = processor, decoding, device
        self._has_warned = False

    def read(self, source: Any) -> UncutImage | PreparedImage:
        with suppress(RuntimeError, MemoryError):  # Memory is short, or the device lacks a tensor's type.
            if uncut := self._read_tensor(source) or self._read_plain_jpeg(source):
                return uncut
        return with_opened(source, self._decoding, partial(self._read_opened, source))

    def _read_tensor(self, source: Any) -> UncutImage | None:
        if (pixels := as_channels_first(source)) is None or not _suits_the_device(pixels.shape[1:]):
            return None
        return UncutImage(of_size(pixels.shape[2], pixels.shape[1]), pixels.to(self._device, copy=True))

    def _read_plain_jpeg(self, source: Any) -> UncutImage | None:
        jpeg = None if self._decoding.fast_jpeg else plain_jpeg(source)
        if jpeg is None or not _suits_the_device(jpeg.size) or math.prod(jpeg.size) > self._decoding.max_pixels:
            return None
        prepared = of_size(*turned_size(jpeg.size, jpeg.turn)[::-1])
        if self._decoding.decoder == "nvjpeg" and jpeg.suits_nvjpeg:
            return UncutImage(prepared, jpeg=jpeg.content, turn=jpeg.turn) if jpeg.is_intact() else None
        pixels = self._host_pixels(*jpeg.size)
        return (
            UncutImage(prepared, pixels.permute(2, 0, 1), turn=jpeg.turn) if jpeg.decode_into(pixels.numpy()) else None
        )

    def _read_opened(self, source: Any, opened: Image.Image) -> UncutImage | PreparedImage:
        in_header = opened.size
        if not _suits_the_device(in_header):
            return cut_by_pillow(self._processor, source, self._decoding, opened)
        image = decoded(self._processor, source, self._decoding, opened)
        prepared = measured(image, in_header if opened.format in JPEG_FORMATS else image.size)
        pixels = self._host_pixels(image.height, image.width)
        np.copyto(pixels.numpy(), np.asarray(image))
        return UncutImage(prepared, pixels.permute(2, 0, 1))

    def _host_pixels(self, height: int, width: int) -> Tensor:
        """Allocate host memory, pinned for CUDA so that it can be copied asynchronously."""
        return torch.empty(height, width, 3, dtype=torch.uint8, device="cpu", pin_memory=self._device.type == "cuda")

    def prepared(self, images: Iterable[UncutImage | PreparedImage], most: int) -> Iterator[PreparedImage]:
        """Crop the results of `read` in order, in groups of up to `most` images."""
        group: list[UncutImage | PreparedImage] = []
        held = 0
        for image in images:
            group.append(image)
            held += image.bytes_on_device if isinstance(image, UncutImage) else 0
            if len(group) == most or held >= _GROUP_BYTES:
                yield from self._finished(group)
                held = 0
        yield from self._finished(group)

    def _finished(self, group: list[UncutImage | PreparedImage]) -> list[PreparedImage]:
        """Crop the group and empty it, so that its full-size pixels are freed before the network runs."""
        uncut = [each for each in group if isinstance(each, UncutImage)]
        with torch.no_grad():
            cut = iter(self._cut_or_split(uncut) if uncut else ())
        results = [self._with_fallback(each, next(cut)) if isinstance(each, UncutImage) else each for each in group]
        group.clear()
        return results

    def _cut_or_split(self, images: Sequence[UncutImage]) -> list[PreparedImage | Exception | None]:
        """Crop the images, splitting them in half whenever that fails. An image that fails alone gets its error."""
        try:
            return [*self._cut(images)]
        except RuntimeError as error:  # This includes running out of memory, and an operator that the device lacks.
            if len(images) == 1:
                return [error.with_traceback(None)]
        half = len(images) // 2
        return self._cut_or_split(images[:half]) + self._cut_or_split(images[half:])

    def _cut(self, images: Sequence[UncutImage]) -> list[PreparedImage | None]:
        """Crop on the device. A tensor with values out of range gives None, and is left to the Pillow path."""
        from_jpegs = iter(decode_on_device([each.jpeg for each in images if each.jpeg], self._device))
        pictures: list[Tensor] = []
        alike = defaultdict(list)
        for index, image in enumerate(images):
            stored = next(from_jpegs) if image.jpeg else sent(image.pixels, self._device)
            pictures.append(turned(stored, image.turn))
            if image.jpeg and pictures[-1].shape != (3, *image.size):
                raise RuntimeError("the device's decoder gave another size than the header states")
            alike[pictures[-1].shape, stored.dtype].append(index)

        views, order, faults, blanks, patches = [], [], [], [], []
        for (shape, dtype), members in alike.items():
            at_once = max(1, _RESIZED_BYTES // (math.prod(shape) * dtype.itemsize))
            for start in range(0, len(members), at_once):
                order += (part := members[start : start + at_once])
                given = torch.stack([pictures[index] for index in part]) if part[1:] else pictures[part[0]][None]
                pixels = eight_bits(given)
                views += self._processor.views_of_batch(pixels)
                faults.append(out_of_range(given))
                blanks.append(may_be_blank(pixels))
                patches.append(central_patch(pixels).clone())
        suspects = torch.cat(blanks) | may_be_static(torch.cat(patches))
        # This is the only point at which the host waits for the device.
        flags = torch.stack([torch.cat(faults), suspects], dim=1).tolist()

        results: list[PreparedImage | None] = [None] * len(images)
        for index, own_views, (is_faulty, is_suspect) in zip(order, views, flags, strict=True):
            if not is_faulty:
                prepared = images[index].prepared
                of_content = content_warning(_as_image(pictures[index])) if is_suspect else None
                warnings = prepared.warnings + ((of_content,) if of_content else ())
                results[index] = replace(prepared, views=own_views, warnings=warnings)
        return results

    def _with_fallback(self, image: UncutImage, result: PreparedImage | Exception | None) -> PreparedImage:
        if isinstance(result, PreparedImage):
            return result
        if result is not None and not self._has_warned and not is_lack_of_memory(result):
            self._has_warned = True
            cause = str(result).partition("\n")[0]
            logger.warning("warning: %s could not prepare an image (%s), so the CPU does", self._device, cause)
        if image.jpeg:
            return prepare_image(self._processor, image.jpeg, self._decoding)
        prepared = prepare_image(self._processor, turned(image.pixels.cpu(), image.turn), self._decoding)
        if prepared.error:
            return prepared
        warnings = tuple(dict.fromkeys(image.prepared.warnings + prepared.warnings))
        return replace(image.prepared, views=prepared.views, warnings=warnings)


def _as_image(pixels: Tensor) -> Image.Image:
    return Image.fromarray(eight_bits(pixels).permute(1, 2, 0).contiguous().cpu().numpy())


def decode_on_device(jpegs: Sequence[bytes], device: torch.device) -> list[Tensor]:
    if not jpegs:
        return []
    from torchvision.io import ImageReadMode, decode_jpeg

    encoded = [torch.frombuffer(bytearray(each), dtype=torch.uint8) for each in jpegs]
    # nvJPEG writes on a stream of its own, into memory that kernels queued earlier may still be reading.
    _drain(device)
    pictures = decode_jpeg(encoded, ImageReadMode.RGB, device=device)
    _drain(device)
    return pictures


def _drain(device: torch.device) -> None:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
