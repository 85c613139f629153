"""Scores a stream of images. Files are decoded while the model runs, and their crops are batched together."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

from .devices import is_accelerator
from .errors import InputError
from .image_preparation import Decoding, PreparedImage
from .image_stream import prepared_images
from .retries import NO_MEMORY, SHORT_WAITS, is_lack_of_memory, retried
from .rows import Row, SceneWords, described
from .views import Views

# The most pixels in a padded batch. More gains nothing on a CPU. The larger limit also applies to a user's batch size.
_CPU_BATCH_PIXELS = 32 * 224 * 224
_LARGEST_BATCH_PIXELS = 512 * 224 * 224
_CPU_BATCH_IMAGES, _ACCELERATOR_BATCH_IMAGES = 64, 256


def scored_images(
    model: Any,
    processor: Any,
    sources: Iterable[Any],
    decoding: Decoding,
    batch_size: int | None = None,
    workers: int | None = None,
    **model_arguments: Any,
) -> Iterator[tuple[PreparedImage, Row]]:
    """Yield each source's prepared image and row, in order. Settings are validated before any source is read."""
    if batch_size is not None and batch_size < 1:
        raise InputError(f"batch_size is {batch_size}, and must be at least 1")
    on_device = is_accelerator(model.device)
    most_pixels = _LARGEST_BATCH_PIXELS if batch_size or on_device else _CPU_BATCH_PIXELS
    most_images = batch_size or (_ACCELERATOR_BATCH_IMAGES if on_device else _CPU_BATCH_IMAGES)
    images = prepared_images(processor, sources, model.device, decoding, workers=workers, group=most_images)
    score = partial(score_batch, model, processor, **model_arguments)
    batches = in_batches(images, most_images, most_pixels)
    return _one_batch_ahead(score, batches) if on_device else chain.from_iterable(map(score, batches))


def in_batches(images: Iterable[PreparedImage], most_images: int, most_pixels: int) -> Iterator[list[PreparedImage]]:
    """Group images in order. A batch ends early if padding its images to one size would exceed `most_pixels`."""
    batch: list[PreparedImage] = []
    padded = (0, 0, 0)
    for image in images:
        shape = image.views.crops.shape if image.views else (0, 0, 0, 0)
        own = (shape[0], shape[2], shape[3])
        padded = (max(padded[0], own[0]), max(padded[1], own[1]), max(padded[2], own[2]))
        if batch and (len(batch) + 1) * math.prod(padded) > most_pixels:
            yield batch
            batch, padded = [], own
        batch.append(image)
        if len(batch) == most_images:
            yield batch
            batch, padded = [], (0, 0, 0)
    if batch:
        yield batch


def _one_batch_ahead(score: Callable[[Any], Iterable[Any]], batches: Iterable[Any]) -> Iterator[Any]:
    """Start each batch on the device before yielding the previous batch's rows, so that the work overlaps."""
    running: Iterable[Any] = ()
    for batch in batches:
        finished = list(running)
        running = score(batch)
        yield from finished
    yield from running


def head_arguments(model: Any, *, domain: str | None = None, task: str | None = None) -> dict[str, Any]:
    """Return the model's keyword arguments for a domain or task. Raises if the model does not support them."""
    given = {name: value for name, value in (("domain", domain), ("task", task)) if value is not None}
    taken = inspect.signature(model.forward).parameters if given else ()
    if domain is not None and "domain" not in taken:
        raise InputError(f"domain {domain!r}: this model has no domains; only SFUDA models, such as sfuda-r18, do")
    if task is not None and "task" not in taken:
        raise InputError(
            f"task {task!r}: this model has no head for each task; only LwF-KG models, such as lwf-kg-dino, do"
        )
    if task is not None and task not in model.config.tasks:
        raise InputError(f"task {task!r}: no such task; this model has {', '.join(model.config.tasks)}")
    return given


def _score_views(
    model: Any, processor: Any, views: list[Views], scenes: SceneWords | None = None, **model_arguments: Any
) -> Iterator[Row]:
    """Start the forward pass now, and wait for the device only when the first row is requested."""
    import torch

    with torch.inference_mode():
        output = model(**processor.collate(views, model.device), **model_arguments)

    def rows() -> Iterator[Row]:
        yield from described(output, model.config, scenes) if scenes else model.describe(output)

    return rows()


def score_batch(
    model: Any, processor: Any, batch: list[PreparedImage], **model_arguments: Any
) -> Iterator[tuple[PreparedImage, Row]]:
    """Each image with its row: `score`, what else the method knows, `width`, `height`, `warning` and `error`."""
    views = [image.views for image in batch if image.views]
    # The ONNX back end has its own `score_views`.
    score = getattr(model, "score_views", None) or partial(_score_views, model, processor)
    rows = iter(_within_memory(partial(score, **model_arguments), views) if views else ())
    return ((image, failed_row(image.error.cause) if image.error else _scored(image, next(rows))) for image in batch)


def _within_memory(score: Callable[[list[Views]], Iterable[Row]], views: list[Views]) -> Iterable[Row | None]:
    """Score a batch, halving it when memory runs out. An image that does not fit even alone gives None."""
    try:
        return retried(partial(score, views), SHORT_WAITS if len(views) == 1 else (), is_lack_of_memory)
    except Exception as error:
        if not is_lack_of_memory(error):
            raise
    half = len(views) // 2
    return [*_within_memory(score, views[:half]), *_within_memory(score, views[half:])] if half else [None]


def failed_row(cause: str) -> Row:
    return {"score": None, "width": None, "height": None, "warning": None, "error": cause}


def _scored(image: PreparedImage, row: Row | None) -> Row:
    if row is None:
        return failed_row(f"{NO_MEMORY} to score it")
    if not math.isfinite(row["score"]):
        return failed_row("the model's score is not a number; if its precision was lowered, try float32")
    if box := row.get("worst_tile"):
        sides = (image.width, image.height) * 2
        left, top, right, bottom = (share * side for share, side in zip(box, sides, strict=True))
        # In a picture that was enlarged, a tile may be less than a pixel wide.
        left, top = min(round(left), math.ceil(right) - 1), min(round(top), math.ceil(bottom) - 1)
        row["worst_tile"] = [left, top, max(round(right), left + 1), max(round(bottom), top + 1)]
    warning = "; ".join(image.warnings) or None
    return {**row, "width": image.width, "height": image.height, "warning": warning, "error": None}
