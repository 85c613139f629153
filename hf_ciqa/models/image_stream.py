"""Decodes and crops a stream of images. Scoring and training both use it."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from .cores import usable_cores
from .devices import is_accelerator
from .errors import InputError
from .image_preparation import Decoding, PreparedImage, is_encoded, prepare_image
from .read_ahead import read_ahead

DECODERS = ("pillow", "nvjpeg")
# More decoding threads gain nothing while the network runs on the same cores.
_MOST_WORKERS_BESIDE_A_NETWORK = 4


def check_decoder(decoder: str, device: Any, *, fast_jpeg: bool = False) -> None:
    if decoder not in DECODERS:
        raise InputError(f"decoder {decoder}: not one of {', '.join(DECODERS)}")
    if decoder == "nvjpeg" and device.type != "cuda":
        raise InputError(f"decoder nvjpeg: it needs an NVIDIA GPU, and the model runs on {device.type}")
    if decoder == "nvjpeg" and fast_jpeg:
        raise InputError("decoder nvjpeg: it cannot decode at reduced size, as fast_jpeg asks; choose one")


def prepared_images(
    processor: Any,
    sources: Iterable[Any],
    device: Any,
    decoding: Decoding,
    *,
    workers: int | None = None,
    group: int = 256,
) -> Iterator[PreparedImage]:
    """Yield each source's views or its error, in order. An accelerator crops `group` images at a time."""
    check_decoder(decoding.decoder, device, fast_jpeg=decoding.fast_jpeg)
    if not is_accelerator(device):  # On a CPU, Pillow is faster than the tensor path.
        workers = workers or min(usable_cores(), _MOST_WORKERS_BESIDE_A_NETWORK)
        prepare = partial(prepare_image, processor, decoding=decoding)
        return read_ahead(prepare, sources, can_wait=is_encoded, workers=workers, depth=4 * workers)

    from .tensor_preparation import TensorPreparation

    # A launcher starts a process for each of the machine's GPUs, and they share its cores.
    workers = workers or max(1, usable_cores() // int(os.environ.get("LOCAL_WORLD_SIZE") or 1))
    preparation = TensorPreparation(processor, decoding, device)
    uncut = read_ahead(preparation.read, sources, can_wait=is_encoded, workers=workers, depth=max(group, 4 * workers))
    return preparation.prepared(uncut, group)
