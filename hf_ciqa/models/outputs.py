"""What the models return. Every field has one row for each image."""

from dataclasses import dataclass

from torch import Tensor
from transformers.utils import ModelOutput


@dataclass
class QualityOutput(ModelOutput):
    """`scores` run from 1 (bad) to 5 (excellent); `raw_scores` are on the method's own scale.

    After a call with `embedding=True`, every method's output ends with `pooler_output`: the features that its head
    reads, (images, width).
    """

    loss: Tensor | None = None
    scores: Tensor | None = None
    raw_scores: Tensor | None = None


@dataclass
class LiqeOutput(QualityOutput):
    """`scene` and `distortion` index the config's lists. A task that the prompts leave out has no fields.

    With a detail head, `detail_cost` is how much lower `scores` is for what the tiles show, and `worst_tile` is the
    left, top, right and bottom of the one that cost most, as shares of the picture's width and height.
    `quality_probabilities` is the whole picture's, before that cost. With a `text_encoder` in the config, `embedding`
    is the unit vector that was compared with the prompts. After a call with `quality_map=True`, `quality_map` holds a
    tensor (rows, columns) of scores for each image, since their shapes follow the pictures'.
    """

    quality_probabilities: Tensor | None = None
    scene: Tensor | None = None
    scene_probabilities: Tensor | None = None
    distortion: Tensor | None = None
    distortion_probabilities: Tensor | None = None
    detail_cost: Tensor | None = None
    worst_tile: Tensor | None = None
    embedding: Tensor | None = None
    quality_map: tuple[Tensor, ...] | None = None
    pooler_output: Tensor | None = None


@dataclass
class LwfKgOutput(QualityOutput):
    """Columns follow `config.tasks`; `raw_scores` is the sum of `head_scores` times `gate_weights`.

    `detail_cost` and `worst_tile` are as in `LiqeOutput`, and `raw_scores` is before that cost.
    """

    head_scores: Tensor | None = None
    gate_weights: Tensor | None = None
    detail_cost: Tensor | None = None
    worst_tile: Tensor | None = None
    pooler_output: Tensor | None = None


@dataclass
class LiqaOutput(QualityOutput):
    """`raw_scores` run from 0 to 1. `detail_cost` and `worst_tile` are as in `LiqeOutput`."""

    detail_cost: Tensor | None = None
    worst_tile: Tensor | None = None
    pooler_output: Tensor | None = None


@dataclass
class SfudaOutput(QualityOutput):
    """`distribution` is over the ratings 1 to 5. `domain` indexes `config.domains`, and is -1 for their average."""

    distribution: Tensor | None = None
    spread: Tensor | None = None
    domain: Tensor | None = None
    pooler_output: Tensor | None = None
