# mypy: ignore-errors
"""`QualityImageProcessor` as an ONNX graph, written in onnxscript: `models/crops.py` and `tiles.py` in tensors.

In these functions `/` divides whole numbers and rounds down, and sizes are vectors of one number.
"""

import onnx
import onnx.inliner
from onnxscript import FLOAT, INT64, UINT8, script
from onnxscript import opset18 as op

from ..models.crops import LONGEST_SIDE
from ..models.image_processing_quality import QualityImageProcessor
from ..models.tiles import rank_fraction

OPSET = 18  # the first whose Resize can antialias
_NO_LIMIT = 2**30
_INT32, _INT64 = onnx.TensorProto.INT32, onnx.TensorProto.INT64
_FLOAT, _DOUBLE = onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE
_ANY_SIZE = ["crops", 3, "crop_height", "crop_width"]


@script(default_opset=op)
def _bilinear(image, height, width):
    # On 8-bit values, and with these settings, this is Pillow's filter.
    sizes = op.Concat([1], height, width, [3], axis=0)
    batch = op.Resize(op.Unsqueeze(image, [0]), None, None, sizes, mode="linear", antialias=1, exclude_outside=1)
    return op.Squeeze(batch, [0])


@script(default_opset=op)
def _bicubic(image, height, width):
    sizes, batch = op.Concat([1], height, width, [3], axis=0), op.Unsqueeze(image, [0])
    resized = op.Resize(batch, None, None, sizes, mode="cubic", cubic_coeff_a=-0.5, antialias=1, exclude_outside=1)
    return op.Squeeze(resized, [0])


@script(default_opset=op)
def _bicubic_in_float(image, height, width):
    values = op.Round(_bicubic(op.Cast(image, to=_FLOAT), height, width))
    return op.Clip(values, op.Constant(value_float=0.0), op.Constant(value_float=255.0))


@script(default_opset=op)
def _normalised(squares, mean, std):
    return (op.Cast(op.Transpose(squares, perm=[0, 3, 1, 2]), to=_FLOAT) - mean) / std


@script(default_opset=op)
def _resized_size(image, smallest, largest, longest, longest_if_enlarged):
    height, width = op.Shape(image, start=0, end=1), op.Shape(image, start=1, end=2)
    shorter, longer = op.Min(height, width), op.Max(height, width)
    new_shorter = op.Max(smallest, op.Min(shorter, largest))
    limit = op.Where(new_shorter > shorter, longest_if_enlarged, longest)
    new_longer = op.Min(new_shorter * longer / shorter, op.Max(limit, new_shorter))
    new_height = op.Where(height <= width, new_shorter, new_longer)
    new_width = op.Where(height <= width, new_longer, new_shorter)
    return new_height, new_width


@script(default_opset=op)
def _area_side(own, other, across, patch):
    ratio = op.Sqrt(op.Cast(own, to=_DOUBLE) / op.Cast(other, to=_DOUBLE))
    twice = op.Cast(op.Cast(2 * across, to=_DOUBLE) * ratio, to=_INT64)
    return op.Min(op.Max((twice + 1) / 2, 2), across * across / 2) * patch


@script(default_opset=op)
def _squares(pixels, firsts, side):
    """`firsts` holds each square's first pixel, counted row by row."""
    offsets = op.Range(0, side, 1)
    window = op.Unsqueeze(offsets, [1]) * op.Shape(pixels, start=1, end=2) + offsets
    return op.Gather(op.Reshape(pixels, [-1, 3]), op.Reshape(firsts, [-1, 1, 1]) + window)


@script(default_opset=op)
def _detail_corners(pixels, side, count, numerator, denominator):
    height, width = op.Shape(pixels, start=0, end=1), op.Shape(pixels, start=1, end=2)
    rows, columns, top, left = height / side, width / side, height % side / 2, width % side / 2
    green = op.Slice(
        pixels, op.Concat(top, left, [1], axis=0), op.Concat(top + rows * side, left + columns * side, [2], axis=0)
    )
    sides = op.Reshape(side, [1])
    cells = op.Cast(op.Reshape(green, op.Concat(rows, sides, columns, sides, axis=0)), to=_INT32)
    ends = op.Concat(sides, sides, axis=0)
    lattice = op.Slice(cells, [0, 0], ends - 1, [1, 3], [2, 2])
    below = op.Slice(cells, [1, 0], ends - op.Constant(value_ints=[0, 1]), [1, 3], [2, 2])
    beside = op.Slice(cells, [0, 1], ends - op.Constant(value_ints=[1, 0]), [1, 3], [2, 2])
    activity = op.ReduceSum(op.Abs(below - lattice) + op.Abs(beside - lattice), [1, 3], keepdims=0)
    _, order = op.TopK(op.Cast(op.Reshape(activity, [-1]), to=_INT64), rows * columns)
    places, last = op.Range(0, count, 1), rows * columns - 1
    chosen = op.Gather(order, op.Min(op.Max(last * places * places * numerator / denominator, places), last))
    return top + chosen / columns * side, left + chosen % columns * side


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
    """From `image`, 8-bit (height, width, 3), to `crops`, normalised (crops, 3, height, width).

    With detail tiles it also gives `tile_values`, `tile_boxes` and `image_sizes`, each without the axis of images.
    """
    policy, side = processor.crop_policy, processor.crop_size
    largest = processor.max_shorter_side or _NO_LIMIT
    longest = LONGEST_SIDE if policy == "whole" else _NO_LIMIT
    most = 1 if policy == "center" else processor.max_crops
    if policy in ("pyiqa", "paper"):
        corners, setting = _grid_corners, 48 if policy == "paper" else 32
    else:
        corners, setting = _tile_corners, int(most**0.5)
    smallest = processor.min_shorter_side or side
    mean, std, tile_mean, tile_std = (
        onnx.helper.make_tensor("values", onnx.TensorProto.FLOAT, [3, 1, 1], [255 * value for value in values])
        for values in (processor.image_mean, processor.image_std, *processor.tile_normalisation())
    )

    patch, across = processor.patch_size, side // processor.patch_size
    tiles, tile_side = processor.detail_tiles, processor.tile_size
    numerator, denominator = rank_fraction(tiles)
    resize = _bicubic if policy == "area" else _bilinear
    resize_whole = _bicubic_in_float if processor.resize_in_float else resize

    @script(default_opset=op)
    def scaled(image):
        height, width = _resized_size(
            image,
            op.Constant(value_int=smallest),
            op.Constant(value_int=largest),
            op.Constant(value_int=longest),
            op.Constant(value_int=LONGEST_SIDE),
        )
        return resize(image, height, width)

    @script(default_opset=op)
    def normalised(squares):
        return _normalised(squares, op.Constant(value=mean), op.Constant(value=std))

    @script(default_opset=op)
    def whole(pixels):
        return op.Unsqueeze(pixels, [0])

    @script(default_opset=op)
    def of_equal_area(pixels):
        height, width = op.Shape(pixels, start=0, end=1), op.Shape(pixels, start=1, end=2)
        count, step = op.Constant(value_int=across), op.Constant(value_int=patch)
        rows, columns = _area_side(height, width, count, step), _area_side(width, height, count, step)
        return whole(resize_whole(pixels, rows, columns))

    @script(default_opset=op)
    def cropped(pixels):
        height, width = op.Shape(pixels, start=0, end=1), op.Shape(pixels, start=1, end=2)
        crop = op.Constant(value_int=side)
        firsts = corners(height, width, crop, op.Constant(value_int=most), op.Constant(value_int=setting))
        return _squares(pixels, firsts, crop)

    cut = {"whole": whole, "area": of_equal_area}.get(policy, cropped)

    @script(default_opset=op)
    def one_view(image):
        crops = normalised(cut(scaled(image)))
        return crops

    @script(default_opset=op)
    def two_views(image):
        pixels, tile = scaled(image), op.Constant(value_int=tile_side)
        height, width = op.Shape(pixels, start=0, end=1), op.Shape(pixels, start=1, end=2)
        tops, lefts = _detail_corners(
            pixels,
            tile,
            op.Constant(value_int=tiles),
            op.Constant(value_int=numerator),
            op.Constant(value_int=denominator),
        )
        starts = op.Concat(op.Unsqueeze(lefts, [1]), op.Unsqueeze(tops, [1]), axis=1)
        sides = op.Cast(op.Concat(width, height, width, height, axis=0), to=_FLOAT)
        crops = normalised(cut(pixels))
        squares = _squares(pixels, tops * width + lefts, tile)
        tile_values = _normalised(squares, op.Constant(value=tile_mean), op.Constant(value=tile_std))
        tile_boxes = op.Cast(op.Concat(starts, starts + tile, axis=1), to=_FLOAT) / sides
        image_sizes = op.Shape(image, start=0, end=2)
        return crops, tile_values, tile_boxes, image_sizes

    detail = [FLOAT[tiles, 3, tile_side, tile_side], FLOAT[tiles, 4], INT64[2]] if tiles else []
    prepare = two_views if tiles else one_view
    model = prepare.to_model_proto(input_types=[UINT8["height", "width", 3]], output_types=[FLOAT[*_ANY_SIZE], *detail])
    model = onnx.inliner.inline_local_functions(model)
    for node in model.graph.node:
        # onnxscript casts each literal to its neighbour's type. All are int64 already, and onnxruntime warns of it.
        if node.op_type == "CastLike":
            node.op_type = "Identity"
            del node.input[1:]
    del model.opset_import[:]
    model.opset_import.append(onnx.helper.make_opsetid("", OPSET))
    return model
