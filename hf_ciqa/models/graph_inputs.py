"""The inputs and outputs of a network's ONNX graph, which scores one picture."""

from typing import Any

import numpy as np

from .views import Views

DETAIL_INPUTS = ("tile_values", "tile_boxes", "image_sizes")
#: The outputs that have another name than their field of the model's output.
OUTPUT_FIELDS = {"score": "scores", "raw_score": "raw_scores"}


def _normalised(squares: Any, mean: Any, std: Any) -> np.ndarray:
    mean, std = np.reshape(mean, (3, 1, 1)), np.reshape(std, (3, 1, 1))
    values = np.asarray(squares).astype(np.float32, order="C")
    values *= (1 / (255 * std)).astype(np.float32)
    values -= (mean / std).astype(np.float32)
    return values


def graph_inputs(views: Views, processor: Any) -> dict[str, np.ndarray]:
    inputs = {"crops": _normalised(views.crops, processor.image_mean, processor.image_std)}
    if views.tiles is not None:
        tiles = _normalised(views.tiles, *processor.tile_normalisation())
        detail = (tiles, np.asarray(views.tile_boxes), np.array(views.size, np.int64))
        inputs |= dict(zip(DETAIL_INPUTS, detail, strict=True))
    return inputs
