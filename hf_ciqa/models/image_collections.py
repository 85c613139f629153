"""Extracts single images from collections whose items may be batches, labelled examples or dataset rows."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from PIL import Image

from .image_arrays import is_array

_IMAGE_KEYS = ("image", "images", "img", "jpg", "jpeg", "png", "webp", "pixel_values")
_FILE_KEYS = ("bytes", "path")


def is_single_image(images: Any) -> bool:
    if is_array(images):
        # A pandas column of paths is an array of one dimension.
        return images.ndim != 4 and not (images.ndim == 1 and getattr(images.dtype, "kind", "") in ("O", "U"))
    if isinstance(images, str | bytes | bytearray | memoryview | Mapping) or hasattr(images, "read"):
        return True
    return not isinstance(images, Iterable)


def without_labels(images: Any) -> Any:
    """The image or the batch that a mapping holds under a usual key, such as `image`. Anything else stays as it is."""
    if not isinstance(images, Mapping) or _is_undecoded_image(images):
        return images
    for key in _IMAGE_KEYS:
        if (found := images.get(key)) is not None:
            return without_labels(found)
    for key in _FILE_KEYS:
        if isinstance(images.get(key), list | tuple):
            return [{key: each} for each in images[key]]
    return images


def split_batch(images: Any) -> list[Any]:
    """One image, or any number of them (a 4-D array too), as a list of single images."""
    images = without_labels(images)
    return [images] if is_single_image(images) else list(each_image(images))


def each_image(items: Iterable[Any], *, examples: bool = False, stacked: bool = False) -> Iterator[Any]:
    """Yield each image. An item that is not an image is yielded unchanged, so that it gets an error row.

    Args:
        examples: each item is one example, so that of a pair of images only the first counts.
        stacked: each item is a batch of examples, as torch's default collation stacks them.
    """
    for item in items:
        if is_array(item):
            is_batch = item.ndim > 3 or (stacked and item.ndim == 3)
            yield from each_image(item) if is_batch else [item]
        elif isinstance(item, Mapping):
            yield from _in_record(item, stacked)
        elif isinstance(item, list | tuple) and item:
            is_batch = not examples and all(_kind(each) == _kind(item[0]) for each in item)
            if stacked:  # Only names and bytes stay in a list. Any other list holds the examples' fields.
                is_batch = isinstance(item[0], str | bytes)
            yield from each_image(item if is_batch else item[:1], stacked=stacked)
        else:
            yield item


def _is_undecoded_image(record: Mapping[str, Any]) -> bool:
    """Whether this is a `{"bytes", "path"}` record. Next to an image key, a missing `path` is only a name."""
    if isinstance(record.get("bytes"), str | bytes):
        return True
    path = record.get("path")
    if not isinstance(path, str | bytes | os.PathLike):
        return False
    return not any(key in record for key in _IMAGE_KEYS) or os.path.lexists(path)


def _in_record(record: Mapping[str, Any], stacked: bool) -> Iterable[Any]:
    found = without_labels(record)
    if isinstance(found, Mapping):
        return [found]
    # Under the key of the images, a list is always a batch, and never an image with its label.
    return each_image(found if isinstance(found, list) else [found], stacked=stacked)


def _kind(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return ("sequence", _kind(value[0]) if value else None)
    if isinstance(value, Image.Image) or (is_array(value) and value.ndim >= 2):
        return "pixels"
    return "file" if isinstance(value, str | bytes | os.PathLike) else type(value)
