"""Scoring any number of images in constant memory, without the cost of importing transformers' pipelines."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from ..models.image_batches import Row, prepare_image, prepared_batches, score_batch
from ..models.images import MAX_PIXELS


def score_images(
    model: Any,
    processor: Any,
    sources: Iterable[Any],
    *,
    batch_size: int | None = None,
    max_pixels: int = MAX_PIXELS,
    fetch_urls: bool = False,
    fast_jpeg: bool = False,
    bit_depth: int | None = None,
    **model_arguments: Any,
) -> Iterator[Row]:
    """A row for each source, in order. One that cannot be read has `score` None, and the cause in `error`."""
    prepare = partial(
        prepare_image, processor, max_pixels=max_pixels, fetch_urls=fetch_urls, fast_jpeg=fast_jpeg, bit_depth=bit_depth
    )
    for batch in prepared_batches(prepare, sources, model.device, batch_size):
        yield from score_batch(model, processor, batch, **model_arguments)
