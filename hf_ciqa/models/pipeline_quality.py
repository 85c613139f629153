"""The `image-quality-assessment` pipeline."""

import os
from collections.abc import Iterable, Iterator, Sized
from functools import partial
from typing import Any

from torch.utils.data import DataLoader, Dataset, IterableDataset, default_collate
from transformers import Pipeline

from .errors import InputError
from .image_batches import PreparedImage, Row, head_arguments, prepare_image, prepared_batches, score_batch
from .image_collections import each_image, is_single_image
from .image_depth import check_bit_depth
from .images import ImageError

TASK = "image-quality-assessment"
_DECODING = ("max_pixels", "fast_jpeg", "bit_depth")
_Parameters = dict[str, Any]


class QualityPipeline(Pipeline):
    """Rates images from 1 (bad) to 5 (excellent). Threads may share one.

    One image gives one row; a list, a tuple, a 4-D array or a `DataLoader` gives a list; a generator or a torch dataset
    gives an iterator. An item may be a batch, and labels beside its images are ignored. Each image's row has `score`,
    what else the method knows, `width`, `height`, `warning` and `error`.

    Parameters, for the constructor or for one call:
        batch_size: the most images in a batch, of any mix of sizes. Unless given, as many as suit the device.
        num_workers: threads that decode files while the model runs.
        errors: "raise" an `ImageError` for an image that cannot be read, or give it a "row" with the cause in `error`.
            Unless given, a single image raises, and one among many gets a row.
        domain: for SFUDA, the domain to score in.
        task: for LwF-KG, the task whose head scores in place of the gate. Give it to `hf_ciqa.pipeline` or to a call,
            since to this constructor and to `transformers.pipeline` a task is the kind of pipeline.
        max_pixels: files with more pixels are refused from their header.
        fast_jpeg: decode a JPEG that will be shrunk at reduced size, which moves its score a little.
        bit_depth: how many of the low bits 16-bit samples use, such as 12, unless their file states it.
    """

    _load_image_processor = True
    _load_processor = _load_video_processor = _load_feature_extractor = _load_tokenizer = False

    def __init__(
        self, *args: Any, batch_size: int | None = None, num_workers: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.batch_size, self.num_workers = batch_size, num_workers
        self.defaults = {name: kwargs[name] for name in ("errors", "domain", *_DECODING) if name in kwargs}

    def push_to_hub(self, *args: Any, **kwargs: Any) -> Any:
        """As in transformers, but without the hashes of training images' names and ratings."""
        with self.model.config._for_the_hub():
            return super().push_to_hub(*args, **kwargs)

    def save_pretrained(self, save_directory: str | os.PathLike[str], **kwargs: Any) -> None:
        """Write an ordinary checkpoint. The base class would mark it as one that needs remote code."""
        self.model.save_pretrained(save_directory, **kwargs)
        self.image_processor.save_pretrained(os.fspath(save_directory), **kwargs)

    def _sanitize_parameters(self, **given: Any) -> tuple[_Parameters, _Parameters, _Parameters]:
        preprocess = {name: given.pop(name) for name in _DECODING if name in given}
        check_bit_depth(preprocess.get("bit_depth"))
        errors = given.pop("errors", None)
        if errors not in (None, "raise", "row"):
            raise InputError(f'errors is {errors!r}, and must be "raise" or "row"')
        forward = head_arguments(self.model, domain=given.pop("domain", None), task=given.pop("task", None))
        if given:
            raise TypeError(f"the {TASK} pipeline has no parameter {', '.join(map(repr, given))}")
        return preprocess, forward, {"errors": errors} if errors else {}

    def __call__(self, images: Any, **parameters: Any) -> Any:
        parameters = {"batch_size": self.batch_size, "num_workers": self.num_workers, **parameters}
        if isinstance(images, Dataset) and not isinstance(images, IterableDataset):
            examples = (images[index] for index in range(len(images)))  # type: ignore[arg-type]
            return self._stream(each_image(examples, examples=True), "row", **parameters)
        if is_single_image(images):
            return next(self._stream([images], "raise", **parameters))
        loader = images if isinstance(images, DataLoader) else None
        stacked = loader is not None and loader.collate_fn is default_collate
        unbatched = loader is not None and loader.batch_sampler is None
        rows = self._stream(each_image(images, examples=unbatched, stacked=stacked), "row", **parameters)
        return list(rows) if isinstance(images, Sized) and not isinstance(images, Dataset) else rows

    def _stream(
        self, images: Iterable[Any], usual_errors: str, batch_size: int | None, num_workers: int | None, **given: Any
    ) -> Iterator[Row]:
        # In place of the base class's loader, which cannot batch mixed sizes and stops at the first bad file.
        preprocess, forward, postprocess = self._sanitize_parameters(**{**self.defaults, **given})
        postprocess.setdefault("errors", usual_errors)
        batches = prepared_batches(partial(self.preprocess, **preprocess), images, self.device, batch_size, num_workers)
        return (
            self.postprocess(output, **postprocess) for batch in batches for output in self.forward(batch, **forward)
        )

    def preprocess(self, image: Any, **parameters: Any) -> PreparedImage:
        return prepare_image(self.image_processor, image, fetch_urls=True, **parameters)

    def _forward(self, batch: list[PreparedImage], **parameters: Any) -> list[tuple[PreparedImage, Row]]:
        return list(zip(batch, score_batch(self.model, self.image_processor, batch, **parameters), strict=True))

    def postprocess(self, output: tuple[PreparedImage, Row], errors: str = "row") -> Row:
        image, row = output
        if row["error"] and errors == "raise":
            raise image.error or ImageError(row["error"])
        return row
