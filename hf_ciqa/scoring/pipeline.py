"""`hf_ciqa.pipeline`."""

import os
from collections.abc import Sequence
from typing import Any

from ..files import StrPath
from ..zoo.checkpoints import DEFAULT_MODEL
from .backends.choice import Backend, checked_backend, open_model
from .startup import collector_paused


def pipeline(
    model: StrPath | None = None,
    *,
    backend: str = "torch",
    device: Any = None,
    dtype: Any = None,
    task: str | None = None,
    scenes: Sequence[str] | None = None,
    **parameters: Any,
) -> Any:
    """A transformers pipeline that rates images from 1 (bad) to 5 (excellent).

    `model` is a name from `hf-ciqa models`, a checkpoint's folder or a Hub id. The default, liqe-small, is LIQE's
    method on a small backbone, not the authors' model. `device` defaults to CUDA, then MPS, then the CPU, and `dtype`
    to float32. `task` asks an LwF-KG model for the head of that one task. `QualityPipeline` lists the other parameters.

    `scenes` are your own words for a row's `scene`, such as `["food", "product", "document"]`. They leave the score as
    it is. Only liqe-base, and models tuned from it, can read them; its text tower is downloaded then.

    With the `backend` `onnx` or `onnx-int8`, the result is called in the same way, but runs in ONNX Runtime on the CPU.
    """
    name = DEFAULT_MODEL if model is None else os.fspath(model)
    scorer: Any
    if checked_backend(backend, device, dtype) is Backend.torch:
        with collector_paused():
            from ..models.pipeline_quality import TASK, QualityPipeline

            network, processor, head = open_model(name, device=device, dtype=dtype, task=task, scenes=scenes)
        scorer = QualityPipeline(
            model=network, image_processor=processor, task=TASK, device=network.device, **parameters
        )
    else:
        from .backends.onnx_pipeline import OnnxPipeline

        network, _, head = open_model(name, backend, domain=parameters.get("domain"), task=task, scenes=scenes)
        scorer = OnnxPipeline(network, **parameters)
    scorer.defaults |= head
    return scorer
