# mypy: ignore-errors
"""`QualityImageProcessor` as an ONNX graph, written in onnxscript: `models/crops.py` in tensors.

In these functions `/` divides whole numbers and rounds down, and sizes are vectors of one number.
"""

import onnx
import onnx.inliner
from onnxscript import FLOAT, UINT8, script
from onnxscript import opset18 as op

from ..models.crops import LONGEST_SIDE
from ..models.image_processing_quality import QualityImageProcessor

OPSET = 18  # the first whose Resize can antialias
_NO_LIMIT = 2**30
_ANY_SIZE = ["crops", 3, "crop_height", "crop_width"]


@script(default_opset=op)
def _resized(image, smallest, largest, longest, longest_if_enlarged):
    height, width = op.Shape(image, start=0, end=1), op.Shape(image, start=1, end=2)
    shorter, longer = op.Min(height, width), op.Max(height, width)
    new_shorter = op.Max(smallest, op.Min(shorter, largest))
    limit = op.Where(new_shorter > shorter, longest_if_enlarged, longest)
    new_longer = op.Min(new_shorter * longer / shorter, op.Max(limit, new_shorter))
    new_height = op.Where(height <= width, new_shorter, new_longer)
    new_width = op.Where(height <= width, new_longer, new_shorter)
    sizes = op.Concat([1], new_height, new_width, [3], axis=0)
    # On 8-bit values, and with these settings, this is Pillow's bilinear filter.
    batch = op.Resize(op.Unsqueeze(image, [0]), None, None, sizes, mode="linear", antialias=1, exclude_outside=1)
    return op.Squeeze(batch, [0])


@script(default_opset=op)
def _tile_starts(side, count, crop):
    cells = op.Range(0, op.Squeeze(count), 1)
    return op.Min(op.Max((2 * cells + 1) * side / (2 * count) - crop / 2, 0), side - crop)


@script(default_opset=op)
def _tile_corners(height, width, crop, most, most_across):
    """Each crop's first pixel, counted row by row."""
    across = op.Max(op.Min((2 * op.Min(height, width) + crop) / (2 * crop), most_across), 1)
    along = op.Max(op.Min((2 * op.Max(height, width) + crop) / (2 * crop), most / across), 1)
    tops = _tile_starts(height, op.Where(height <= width, across, along), crop)
    lefts = _tile_starts(width, op.Where(height <= width, along, across), crop)
    return op.Reshape(op.Unsqueeze(tops, [1]) * width + lefts, [-1])


@script(default_opset=op)
def _grid_corners(height, width, crop, most, step_if_large):
    """Each crop's first pixel, counted row by row."""
    step = op.Where(op.Max(height, width) >= 1024, step_if_large, 32)
    columns = (width - crop) / step + 1
    windows = ((height - crop) / step + 1) * columns
    count = op.Min(most, windows)
    chosen = op.Range(0, op.Squeeze(count), 1) * (windows / count)
    return (chosen / columns * width + chosen % columns) * step


def pixels_graph(processor: QualityImageProcessor) -> onnx.ModelProto:
    """From `image`, 8-bit (height, width, 3), to `crops`, normalised (crops, 3, height, width)."""
    policy, side = processor.crop_policy, processor.crop_size
    largest = processor.max_shorter_side or _NO_LIMIT
    longest = LONGEST_SIDE if policy == "whole" else _NO_LIMIT
    most = 1 if policy == "center" else processor.max_crops
    if policy in ("pyiqa", "paper"):
        corners, setting = _grid_corners, 48 if policy == "paper" else 32
    else:
        corners, setting = _tile_corners, int(most**0.5)
    mean, std = (
        onnx.helper.make_tensor("values", onnx.TensorProto.FLOAT, [3, 1, 1], [255 * value for value in values])
        for values in (processor.image_mean, processor.image_std)
    )

    @script(default_opset=op)
    def whole(pixels):
        return op.Unsqueeze(pixels, [0])

    @script(default_opset=op)
    def cropped(pixels):
        height, width = op.Shape(pixels, start=0, end=1), op.Shape(pixels, start=1, end=2)
        crop = op.Constant(value_int=side)
        firsts = corners(height, width, crop, op.Constant(value_int=most), op.Constant(value_int=setting))
        offsets = op.Range(0, crop, 1)
        window = op.Unsqueeze(offsets, [1]) * width + offsets
        return op.Gather(op.Reshape(pixels, [-1, 3]), op.Reshape(firsts, [-1, 1, 1]) + window)

    cut = whole if policy == "whole" else cropped

    @script(default_opset=op)
    def prepare(image):
        pixels = _resized(
            image,
            op.Constant(value_int=side),
            op.Constant(value_int=largest),
            op.Constant(value_int=longest),
            op.Constant(value_int=LONGEST_SIDE),
        )
        values = op.Cast(op.Transpose(cut(pixels), perm=[0, 3, 1, 2]), to=onnx.TensorProto.FLOAT)
        crops = (values - op.Constant(value=mean)) / op.Constant(value=std)
        return crops

    model = prepare.to_model_proto(input_types=[UINT8["height", "width", 3]], output_types=[FLOAT[*_ANY_SIZE]])
    model = onnx.inliner.inline_local_functions(model)
    for node in model.graph.node:
        # onnxscript casts each literal to its neighbour's type. All are int64 already, and onnxruntime warns of it.
        if node.op_type == "CastLike":
            node.op_type = "Identity"
            del node.input[1:]
    del model.opset_import[:]
    model.opset_import.append(onnx.helper.make_opsetid("", OPSET))
    return model
