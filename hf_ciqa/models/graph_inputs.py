"""What a network's ONNX graph takes and gives, for one picture."""

from typing import Any

import numpy as np

from .views import Views

DETAIL_INPUTS = ("tile_values", "tile_boxes", "image_sizes")
#: The outputs that have another name than their field of the model's output.
OUTPUT_FIELDS = {"score": "scores", "raw_score": "raw_scores"}


def graph_inputs(views: Views, processor: Any) -> dict[str, np.ndarray]:
    mean, std = (np.reshape(each, (3, 1, 1)) for each in (processor.image_mean, processor.image_std))
    scale, shift = (1 / (255 * std)).astype(np.float32), (mean / std).astype(np.float32)

    def normalised(squares: Any) -> np.ndarray:
        values = np.asarray(squares).astype(np.float32, order="C")
        values *= scale
        values -= shift
        return values

    inputs = {"crops": normalised(views.crops)}
    if views.tiles is not None:
        detail = (normalised(views.tiles), np.asarray(views.tile_boxes), np.array(views.size, np.int64))
        inputs |= dict(zip(DETAIL_INPUTS, detail, strict=True))
    return inputs
