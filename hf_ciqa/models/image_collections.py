"""The single images in a collection, whose items may be batches, examples with labels, or a dataset's rows."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from PIL import Image

from .image_arrays import is_array

_IMAGE_KEYS = ("image", "images", "img", "jpg", "jpeg", "png", "webp", "pixel_values")


def is_single_image(images: Any) -> bool:
    if is_array(images):
        # A pandas column of paths is an array of one dimension.
        return images.ndim != 4 and not (images.ndim == 1 and getattr(images.dtype, "kind", "") in ("O", "U"))
    if isinstance(images, str | bytes | bytearray | memoryview | Mapping) or hasattr(images, "read"):
        return True
    return not isinstance(images, Iterable)


def split_batch(images: Any) -> list[Any]:
    """One image, or any number of them (a 4-D array too), as a list of single images."""
    return [images] if is_single_image(images) else list(each_image(images))


def each_image(items: Iterable[Any], *, examples: bool = False, stacked: bool = False) -> Iterator[Any]:
    """What is no image is given as it is, so that it gets its row with the cause.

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


def _in_record(record: Mapping[str, Any], stacked: bool) -> Iterable[Any]:
    if any(isinstance(record.get(key), str | bytes | os.PathLike) for key in ("bytes", "path")):
        return [record]
    for key in (*_IMAGE_KEYS, "bytes", "path"):
        if record.get(key) is not None:
            is_undecoded = key in ("bytes", "path")
            if is_undecoded and not isinstance(record[key], list | tuple):
                break
            values = [{key: each} for each in record[key]] if is_undecoded else [record[key]]
            return each_image(values, stacked=stacked)
    return [record]


def _kind(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return ("sequence", _kind(value[0]) if value else None)
    if isinstance(value, Image.Image) or (is_array(value) and value.ndim >= 2):
        return "pixels"
    return "file" if isinstance(value, str | bytes | os.PathLike) else type(value)
