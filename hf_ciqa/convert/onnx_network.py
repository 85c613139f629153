"""A model's network as an ONNX graph, from one picture's normalised views to its outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
import torch
from onnxscript import opset18 as op
from onnxscript.function_libs.torch_lib.ops.core import aten_mean_dim
from onnxscript.function_libs.torch_lib.ops.nn import aten_gelu
from PIL import Image
from torch import Tensor, nn

from ..models.crops import UNCROPPED
from ..models.graph_inputs import DETAIL_INPUTS, OUTPUT_FIELDS, graph_inputs
from ..models.image_processing_quality import QualityImageProcessor
from .onnx_pixels import OPSET

_OUTPUT_NAMES = {field: name for name, field in OUTPUT_FIELDS.items()}


def _gelu(self: Any, approximate: str = "none") -> Any:
    """GELU, written in the pattern that ONNX Runtime recognises and fuses."""
    if approximate != "none":
        return aten_gelu(self, approximate)
    root, one, half = (op.Constant(value_float=each) for each in (2**0.5, 1.0, 0.5))
    return op.Mul(op.Mul(self, op.Add(op.Erf(op.Div(self, root)), one)), half)


def _mean(self: Any, dim: Any, keepdim: bool = False, dtype: int = -1) -> Any:
    """ONNX Runtime takes twenty times as long to average over a middle axis as to multiply by a row of ones."""
    if len(self.shape) != 3 or list(dim) != [1] or keepdim or dtype != -1:
        return aten_mean_dim(self, op.Constant(value_ints=list(dim)), keepdim, dtype)
    count = op.Shape(self, start=1, end=2)
    ones = op.Expand(op.CastLike(op.Constant(value_float=1.0), self), count)
    return op.Div(op.MatMul(ones, self), op.CastLike(count, self))


class _OneImage(nn.Module):
    def __init__(self, model: nn.Module, head: Mapping[str, str]) -> None:
        super().__init__()
        self.model, self.head = model, dict(head)

    def outputs(self, crops: Tensor, *detail: Tensor) -> Any:
        named = {name: each[None] for name, each in zip(DETAIL_INPUTS, detail, strict=False)}
        return self.model(crops[None], **named, **self.head)

    def forward(self, crops: Tensor, detail: list[Tensor]) -> tuple[Tensor, ...]:
        # Cloned, since an ONNX value has one name, and some methods' score is their raw score.
        return tuple(each[0].clone() for each in self.outputs(crops, *detail).values())


def feed(processor: QualityImageProcessor, picture: Any) -> dict[str, np.ndarray]:
    return graph_inputs(processor.views(picture), processor)


def network_graph(
    model: Any, processor: QualityImageProcessor, head: Mapping[str, str] | None = None
) -> onnx.ModelProto:
    """`head` holds the keywords that name a domain or a task, or ask for the embedding."""
    is_whole = processor.crop_policy in UNCROPPED
    # A size of 1, in the example or in any layer's map, would be taken as fixed.
    example = torch.zeros(1, 3, 224, 256) if is_whole else torch.zeros(2, 3, processor.crop_size, processor.crop_size)
    free = dict.fromkeys((2, 3) if is_whole else (0,), torch.export.Dim.DYNAMIC)
    detail = {name: torch.from_numpy(each) for name, each in feed(processor, Image.new("RGB", (600, 400))).items()}
    del detail["crops"]
    wrapped = _OneImage(model, head or {}).eval()
    with torch.no_grad():
        names = [_OUTPUT_NAMES.get(field, field) for field in wrapped.outputs(example, *detail.values())]
        program: Any = torch.onnx.export(
            wrapped,
            (example, list(detail.values())),
            input_names=["crops", *detail],
            output_names=names,
            dynamic_shapes=(free, [None] * len(detail)),
            opset_version=OPSET,
            custom_translation_table={torch.ops.aten.gelu.default: _gelu, torch.ops.aten.mean.dim: _mean},
            dynamo=True,
            verbose=False,
        )
    network = program.model_proto
    # The exporter's notes hold stack traces, with the paths of this machine.
    for part in (network.graph, *network.graph.node, *network.graph.value_info, *network.graph.output):
        del part.metadata_props[:]
    return network
