"""The pipeline over ONNX Runtime."""

from typing import Any

from ...models.pipeline_calls import PipelineCalls
from .onnx_model import OnnxModel


class OnnxPipeline(PipelineCalls):
    """Has the same calls and parameters as `QualityPipeline`, but does not depend on transformers."""

    def __init__(
        self, model: OnnxModel, batch_size: int | None = None, num_workers: int | None = None, **parameters: Any
    ) -> None:
        self.model, self.image_processor, self.device = model, model.cutter, model.device
        self.forward = self._forward
        self._sanitize_parameters(**parameters)
        self._keep(batch_size, num_workers, parameters)

    def _head(self, domain: str | None, task: str | None) -> dict[str, Any]:
        return self.model.head(domain, task)
