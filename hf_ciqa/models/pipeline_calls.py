"""The pipeline's call logic, shared by all back ends. It imports neither torch nor transformers."""

import sys
from collections.abc import Iterable, Iterator, Sized
from typing import Any

from .dataset_map import is_from_dataset_map, new_columns
from .errors import InputError
from .image_batches import head_arguments, score_batch, scored_images
from .image_collections import each_image, is_single_image, without_labels
from .image_depth import check_bit_depth
from .image_preparation import Decoding, PreparedImage, prepare_image
from .image_stream import check_decoder
from .images import ImageError
from .map_tiles import processor_for_maps
from .rows import Row, SceneWords

TASK = "image-quality-assessment"
_DECODING = ("max_pixels", "fast_jpeg", "bit_depth", "decoder")
_EXTRAS = ("quality_map", "embedding")
_Parameters = dict[str, Any]


def _is_torchs(images: Any, kind: str) -> bool:
    """Check the type without importing torch. If it is not imported yet, `images` cannot be one of its types."""
    return isinstance(images, getattr(sys.modules.get("torch.utils.data"), kind, ()))


class PipelineCalls:
    """`QualityPipeline` documents the calls and their parameters."""

    model: Any
    image_processor: Any
    device: Any

    def _keep(self, batch_size: int | None, num_workers: int | None, parameters: _Parameters) -> None:
        self.batch_size, self.num_workers = batch_size, num_workers
        kept = ("errors", "domain", *_DECODING, *_EXTRAS)
        self.defaults = {name: parameters[name] for name in kept if name in parameters}

    def _processor(self, forward: _Parameters) -> Any:
        """The image processor that suits these arguments of the model."""
        wants_maps = "quality_map" in forward
        return processor_for_maps(self.model, self.image_processor) if wants_maps else self.image_processor

    def _head(self, domain: str | None, task: str | None) -> _Parameters:
        return head_arguments(self.model, domain=domain, task=task)

    def _sanitize_parameters(self, **given: Any) -> tuple[_Parameters, _Parameters, _Parameters]:
        preprocess = {name: given.pop(name) for name in _DECODING if name in given}
        check_bit_depth(preprocess.get("bit_depth"))
        check_decoder(preprocess.get("decoder", "pillow"), self.device)
        errors = given.pop("errors", None)
        if errors not in (None, "raise", "row"):
            raise InputError(f'errors is {errors!r}, and must be "raise" or "row"')
        forward = self._head(given.pop("domain", None), given.pop("task", None))
        if (scenes := given.pop("scenes", None)) is not None:
            if not isinstance(scenes, SceneWords):
                raise InputError("scenes: give your words to hf_ciqa.pipeline, which reads them with the text tower")
            forward["scenes"] = scenes
        forward |= {name: True for name in _EXTRAS if given.pop(name, False)}
        if given:
            raise TypeError(f"the {TASK} pipeline has no parameter {', '.join(map(repr, given))}")
        return preprocess, forward, {"errors": errors} if errors else {}

    def __call__(self, images: Any, **parameters: Any) -> Any:
        parameters = {"batch_size": self.batch_size, "num_workers": self.num_workers, **parameters}
        if is_from_dataset_map(images):
            return new_columns(images, lambda sources: self._stream(sources, "row", **parameters))
        images = without_labels(images)
        if _is_torchs(images, "Dataset") and not _is_torchs(images, "IterableDataset"):
            examples = (images[index] for index in range(len(images)))
            return self._stream(each_image(examples, examples=True), "row", **parameters)
        if is_single_image(images):
            return next(self._stream([images], "raise", **parameters))
        loader = images if _is_torchs(images, "DataLoader") else None
        stacked = loader is not None and loader.collate_fn is sys.modules["torch.utils.data"].default_collate
        unbatched = loader is not None and loader.batch_sampler is None
        rows = self._stream(each_image(images, examples=unbatched, stacked=stacked), "row", **parameters)
        return list(rows) if isinstance(images, Sized) and not _is_torchs(images, "Dataset") else rows

    def _stream(
        self, images: Iterable[Any], usual_errors: str, batch_size: int | None, num_workers: int | None, **given: Any
    ) -> Iterator[Row]:
        # This replaces transformers' loader, which cannot batch mixed sizes and stops at the first bad file.
        preprocess, forward, postprocess = self._sanitize_parameters(**{**self.defaults, **given})
        postprocess.setdefault("errors", usual_errors)
        processor, decoding = self._processor(forward), Decoding(fetch_urls=True, **preprocess)
        outputs = scored_images(self.model, processor, images, decoding, batch_size, num_workers, **forward)
        return (self.postprocess(output, **postprocess) for output in outputs)

    def preprocess(self, image: Any, **parameters: Any) -> PreparedImage:
        return prepare_image(self.image_processor, image, Decoding(fetch_urls=True, **parameters))

    def _forward(self, batch: list[PreparedImage], **parameters: Any) -> list[tuple[PreparedImage, Row]]:
        return list(score_batch(self.model, self._processor(parameters), batch, **parameters))

    def postprocess(self, output: tuple[PreparedImage, Row], errors: str = "row") -> Row:
        image, row = output
        if row["error"] and errors == "raise":
            raise image.error or ImageError(row["error"])
        return row
