"""`hf_ciqa.pipeline`."""

import os
from typing import TYPE_CHECKING, Any

from ..files import StrPath
from ..zoo.checkpoints import DEFAULT_MODEL
from .startup import collector_paused

if TYPE_CHECKING:
    from ..models.pipeline_quality import QualityPipeline


def pipeline(
    model: StrPath | None = None, *, device: Any = None, dtype: Any = None, task: str | None = None, **parameters: Any
) -> "QualityPipeline":
    """A transformers pipeline that rates images from 1 (bad) to 5 (excellent).

    `model` is a name from `hf-ciqa models`, a checkpoint's folder or a Hub id. The default, liqe-dino, is LIQE's
    method on a small backbone, not the authors' model. `device` defaults to CUDA, then MPS, then the CPU, and `dtype`
    to float32. `task` asks an LwF-KG model for the head of that one task. `QualityPipeline` lists the other parameters.
    """
    with collector_paused():
        from ..models.image_batches import head_arguments
        from ..models.pipeline_quality import TASK, QualityPipeline
        from ..zoo.loading import load

    network, processor = load(DEFAULT_MODEL if model is None else os.fspath(model), device=device, dtype=dtype)
    scorer = QualityPipeline(model=network, image_processor=processor, task=TASK, device=network.device, **parameters)
    scorer.defaults |= head_arguments(network, task=task)
    return scorer
