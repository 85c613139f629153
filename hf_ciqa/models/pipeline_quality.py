"""The `image-quality-assessment` pipeline."""

import os
from typing import Any

from transformers import ImageFeatureExtractionPipeline, Pipeline
from transformers.modeling_outputs import BaseModelOutputWithPooling

from .cores import configure_torch_threads
from .modeling_quality import QualityModel
from .pipeline_calls import TASK, PipelineCalls

__all__ = ["TASK", "FeatureExtractionPipeline", "QualityPipeline"]


class QualityPipeline(PipelineCalls, Pipeline):
    """Rates images from 1 (bad) to 5 (excellent). Threads may share one.

    One image gives one row; a list, a tuple, a 4-D array or a `DataLoader` gives a list; a generator or a torch dataset
    gives an iterator. An item may be a batch, and labels beside its images are ignored. Each image's row has `score`,
    what else the method knows, `width`, `height`, `warning` and `error`. A mapping counts as what it holds under
    `image`, and the pipeline itself can be the function of a dataset's `map`.

    Parameters, for the constructor or for one call:
        batch_size: the most images in a batch, of any mix of sizes. Unless given, as many as suit the device.
        num_workers: threads that decode files while the model runs.
        errors: "raise" an `ImageError` for an image that cannot be read, or give it a "row" with the cause in `error`.
            Unless given, a single image raises, and one among many gets a row.
        domain: for SFUDA, the domain to score in.
        task: for LwF-KG, the task whose head scores in place of the gate. Give it to `hf_ciqa.pipeline` or to a call,
            since to this constructor and to `transformers.pipeline` a task is the kind of pipeline.
        quality_map: add `quality_map`, rows of local scores that cover the upright picture, from its top left.
        embedding: add `embedding`, the features that the model's head reads.
        max_pixels: files with more pixels are refused from their header.
        fast_jpeg: decode a JPEG that will be shrunk at reduced size, which moves its score a little.
        bit_depth: how many of the low bits 16-bit samples use, such as 12, unless their file states it.
        decoder: "pillow", or on an NVIDIA GPU "nvjpeg", which decodes ordinary JPEGs there, to slightly other pixels.
    """

    _load_image_processor = True
    _load_processor = _load_video_processor = _load_feature_extractor = _load_tokenizer = False

    def __init__(
        self, *args: Any, batch_size: int | None = None, num_workers: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._keep(batch_size, num_workers, kwargs)
        configure_torch_threads()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        configure_torch_threads()

    def push_to_hub(self, *args: Any, **kwargs: Any) -> Any:
        """As in transformers, but without the hashes of training images' names and ratings."""
        with self.model.config._for_the_hub():
            return super().push_to_hub(*args, **kwargs)

    def save_pretrained(self, save_directory: str | os.PathLike[str], **kwargs: Any) -> None:
        """Write an ordinary checkpoint. The base class would mark it as one that needs remote code."""
        self.model.save_pretrained(save_directory, **kwargs)
        self.image_processor.save_pretrained(os.fspath(save_directory), **kwargs)


class FeatureExtractionPipeline(ImageFeatureExtractionPipeline):
    """transformers' `image-feature-extraction` gives a model's first output, which for a quality model is its score.

    This one gives such a model's features, (1, width), and treats every other model as transformers does.
    """

    def _forward(self, model_inputs: Any) -> Any:
        if not isinstance(self.model, QualityModel):
            return super()._forward(model_inputs)
        features = self.model(**model_inputs, embedding=True).pooler_output
        return BaseModelOutputWithPooling(last_hidden_state=features, pooler_output=features)
