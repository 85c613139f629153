"""Scoring any number of images in constant memory, without the cost of importing transformers' pipelines."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..models.image_batches import scored_images
from ..models.image_preparation import Decoding
from ..models.images import MAX_PIXELS
from ..models.rows import Row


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
    decoder: str = "pillow",
    **model_arguments: Any,
) -> Iterator[Row]:
    """A row for each source, in order. One that cannot be read has `score` None, and the cause in `error`."""
    decoding = Decoding(max_pixels, fetch_urls, fast_jpeg, bit_depth, decoder)
    for _, row in scored_images(model, processor, sources, decoding, batch_size, **model_arguments):
        yield row
