"""From many sources to one row each: images are decoded while the model runs, and their crops share batches."""

import inspect
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from PIL import Image

from .cores import usable_cores
from .errors import InputError
from .image_content import content_warning
from .image_depth import WARNING
from .images import JPEG_FORMATS, MAX_PIXELS, ImageError, decode, open_image
from .rows import Row, SceneWords, described
from .setbacks import NO_MEMORY, NOT_READ, SHORT_WAITS, is_lack_of_memory, is_setback, retried
from .views import Views

SMALL_SIDE = 224
# Pixels in a padded batch. A CPU gains nothing from more; the larger also bounds a batch size that the user chose.
_CPU_BATCH_PIXELS = 32 * 224 * 224
_LARGEST_BATCH_PIXELS = 512 * 224 * 224
_MOST_IMAGES_IN_BATCH = 64
_MOST_DECODERS = 4
# Larger images are decoded one at a time, so that a folder of them needs no more memory than one.
_HUGE_PIXELS = 26_000_000
_decoding_huge = threading.Lock()
# Encoded images that wait for a decoder. A larger one waits alone.
_MOST_BYTES_AHEAD = 128 * 2**20


def _renew_lock() -> None:
    """The thread that held it at a fork does not exist in the child."""
    global _decoding_huge
    _decoding_huge = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@dataclass
class PreparedImage:
    views: Views | None = None
    width: int | None = None
    height: int | None = None
    error: ImageError | None = None
    warnings: tuple[str, ...] = ()


def _is_encoded(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | bytes | Mapping)


def prepare_image(
    processor: Any,
    source: Any,
    *,
    max_pixels: int = MAX_PIXELS,
    fetch_urls: bool = False,
    fast_jpeg: bool = False,
    bit_depth: int | None = None,
) -> PreparedImage:
    """An image's crops and upright size, or why there are none."""
    shorter_side = None
    if fast_jpeg and _is_encoded(source) and processor.max_shorter_side:
        # The decoder's own shrinking is crude, so the last halving is left to the usual filter.
        shorter_side = 2 * processor.max_shorter_side
    before_shrinking: list[tuple[tuple[int, int], str | None]] = []

    def judge_and_shrink(image: Image.Image) -> Image.Image:
        before_shrinking.append((image.size, content_warning(image)))
        return processor.scaled(image)

    def attempt() -> PreparedImage:
        before_shrinking.clear()
        with open_image(source, max_pixels=max_pixels, fetch_urls=fetch_urls, bit_depth=bit_depth) as opened:
            in_header = opened.size
            is_huge = math.prod(in_header) > _HUGE_PIXELS
            with _decoding_huge if is_huge else nullcontext():
                image = decode(
                    opened,
                    shorter_side=shorter_side,
                    release=opened is not source,
                    # Shrinking before turning can round a pixel the other way, so it is kept for where memory needs it.
                    before_turning=judge_and_shrink if is_huge else None,
                    bit_depth=bit_depth,
                )
                size, of_content = before_shrinking[0] if before_shrinking else (image.size, content_warning(image))
                short, long = sorted(in_header if opened.format in JPEG_FORMATS else size)
                width, height = (long, short) if image.width >= image.height else (short, long)
                warnings = (image.info.get(WARNING), _size_warning(width, height), of_content)
                prepared = PreparedImage(processor.views(image), width, height, warnings=tuple(filter(None, warnings)))
                # Freed before the lock is, so that the next huge image never meets this one.
                del image
                if opened is not source:
                    opened.close()
                return prepared

    try:
        # A file object may be used up, and a download has had its own tries.
        return retried(attempt, SHORT_WAITS if _is_encoded(source) else (), _is_local_setback)
    except ImageError as error:
        # Its traceback would keep the pixels of a half-decoded image alive.
        error.__cause__ = error.__context__ = None
        return PreparedImage(error=error.with_traceback(None))


def _is_local_setback(error: Exception) -> bool:
    return isinstance(error, ImageError) and error.cause.startswith((NO_MEMORY, NOT_READ)) and is_setback(error)


def _size_warning(width: int, height: int) -> str | None:
    if min(width, height) >= SMALL_SIDE:
        return None
    return f"too small to judge well: {width}×{height} has a side under {SMALL_SIDE} pixels"


def _bytes_held(source: Any) -> int:
    content = source.get("bytes") if isinstance(source, Mapping) else source
    return len(content) if isinstance(content, bytes) else 0


def _decode_ahead(
    prepare: Callable[[Any], PreparedImage], sources: Iterable[Any], workers: int
) -> Iterator[PreparedImage]:
    pool = ThreadPoolExecutor(workers, thread_name_prefix="hf-ciqa-decode")
    waiting: deque[Future[PreparedImage]] = deque()
    sizes: deque[int] = deque()
    try:
        for source in sources:
            sizes.append(_bytes_held(source))
            if _is_encoded(source):
                waiting.append(pool.submit(prepare, source))
            else:
                # The caller may close a file or refill an array as soon as the next source is asked for.
                waiting.append(Future())
                waiting[-1].set_result(prepare(source))
            del source
            while len(waiting) > 4 * workers or sum(sizes) > _MOST_BYTES_AHEAD:
                sizes.popleft()
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _padded_pixels(batch: list[PreparedImage]) -> int:
    shapes = [(len(image.views.crops), *image.views.crops.shape[2:]) for image in batch if image.views]
    return len(shapes) * math.prod(map(max, zip(*shapes, strict=True)))


def prepared_batches(
    prepare: Callable[[Any], PreparedImage],
    sources: Iterable[Any],
    device: Any,
    batch_size: int | None = None,
    workers: int | None = None,
) -> Iterator[list[PreparedImage]]:
    """The sources in order, in batches of at most `batch_size` images, and fewer where padding would fill memory."""
    if batch_size is not None and batch_size < 1:
        raise InputError(f"batch_size is {batch_size}, and must be at least 1")
    most_pixels = _CPU_BATCH_PIXELS if batch_size is None and device.type == "cpu" else _LARGEST_BATCH_PIXELS
    batch: list[PreparedImage] = []
    for image in _decode_ahead(prepare, sources, workers or min(usable_cores(), _MOST_DECODERS)):
        if batch and _padded_pixels([*batch, image]) > most_pixels:
            yield batch
            batch = []
        batch.append(image)
        if len(batch) == (batch_size or _MOST_IMAGES_IN_BATCH):
            yield batch
            batch = []
    if batch:
        yield batch


def head_arguments(model: Any, *, domain: str | None = None, task: str | None = None) -> dict[str, Any]:
    """The keywords that name a domain or a task's head, refused for a model that has no such thing."""
    given = {name: value for name, value in (("domain", domain), ("task", task)) if value is not None}
    taken = inspect.signature(model.forward).parameters if given else ()
    if domain is not None and "domain" not in taken:
        raise InputError(f"domain {domain!r}: this model has no domains; sfuda-r18 and models made by `adapt` have")
    if task is not None and "task" not in taken:
        raise InputError(
            f"task {task!r}: this model has no head for each task; LwF-KG models, such as lwf-kg-dino, have"
        )
    if task is not None and task not in model.config.tasks:
        raise InputError(f"task {task!r}: no such task; this model has {', '.join(model.config.tasks)}")
    return given


def _score_views(
    model: Any, processor: Any, views: list[Views], scenes: SceneWords | None = None, **model_arguments: Any
) -> list[Row]:
    import torch

    with torch.inference_mode():
        inputs = {name: value.to(model.device) for name, value in processor.collate(views).items()}
        output = model(**inputs, **model_arguments)
        return described(output, model.config, scenes) if scenes else model.describe(output)


def score_batch(model: Any, processor: Any, batch: list[PreparedImage], **model_arguments: Any) -> list[Row]:
    """A row for each image: `score`, what else the method knows, `width`, `height`, `warning` and `error`."""
    views = [image.views for image in batch if image.views]
    # Another back end than torch scores views itself.
    score = getattr(model, "score_views", None) or partial(_score_views, model, processor)
    rows = iter(_within_memory(partial(score, **model_arguments), views) if views else ())
    return [failed_row(image.error.cause) if image.error else _scored(image, next(rows)) for image in batch]


def _within_memory(score: Callable[[list[Views]], list[Row]], views: list[Views]) -> list[Row | None]:
    """A batch that does not fit is halved. None stands for an image that does not fit alone."""
    try:
        return [*retried(partial(score, views), SHORT_WAITS if len(views) == 1 else (), is_lack_of_memory)]
    except Exception as error:
        if not is_lack_of_memory(error):
            raise
    half = len(views) // 2
    return _within_memory(score, views[:half]) + _within_memory(score, views[half:]) if half else [None]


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
