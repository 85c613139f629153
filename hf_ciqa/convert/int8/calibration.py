"""Which layers of a graph can run in 8 bits, and what values pass through them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx
import torch
from torch import Tensor
from torch.nn import functional

from ..onnx_session import session_of

Feed = dict[str, np.ndarray]
_ROWS_OF_A_PICTURE = 600


def attributes(node: onnx.NodeProto) -> dict[str, Any]:
    return {each.name: onnx.helper.get_attribute_value(each) for each in node.attribute}


def quantisable_layers(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """Plain convolutions after a network's first stage, and products of (crops, tokens, width) with a stored matrix.

    The first stage stays in float32, because the heads would mistake its rounding error for noise or blur.
    """
    stored = {each.name: each.dims for each in graph.initializer}
    shapes = {each.name: each.type.tensor_type.shape.dim for each in graph.value_info}
    layers, later = [], set[str]()
    for node in graph.node:
        has_weights = node.op_type in ("Conv", "MatMul") and stored.keys() >= set(node.input[1:])
        is_convolution = has_weights and node.op_type == "Conv" and len(stored[node.input[1]]) == 4
        given = attributes(node) if is_convolution else {}
        ends_a_stage = max(given.get("strides", [1])) > 1 and stored[node.input[1]][1] > 3
        if ends_a_stage or later.intersection(node.input):
            later.update(node.output)
        if is_convolution and node.output[0] in later and given.get("group", 1) == 1:
            layers.append(node)
        elif has_weights and node.op_type == "MatMul" and len(stored[node.input[1]]) == 2:
            # The detail head's products have three axes too, but all of a fixed size.
            dims = shapes.get(node.output[0], ())
            if len(dims) == 3 and not all(each.dim_value for each in dims):
                layers.append(node)
    return layers


@dataclass
class Moments:
    """The running mean and covariance of a layer's input rows."""

    count: int = 0
    total: Any = 0.0
    products: Any = 0.0

    def add(self, rows: Tensor) -> None:
        self.count += len(rows)
        self.total += rows.sum(0)
        self.products += rows.T @ rows

    @property
    def mean(self) -> Tensor:
        return self.total / self.count

    @property
    def covariance(self) -> Tensor:
        return self.products / self.count - self.mean.outer(self.mean)


@dataclass
class Observed:
    """Calibration statistics: each channel's largest magnitude by tensor name, and the moments by layer name."""

    abs_max: dict[str, Tensor] = field(default_factory=dict)
    moments: dict[str, Moments] = field(default_factory=dict)


def _rows(layer: onnx.NodeProto, values: Tensor, kernel: Sequence[int], generator: torch.Generator) -> Tensor:
    if layer.op_type == "Conv":
        given = attributes(layer)
        window = given.get("dilations", 1), given.get("pads", [0, 0])[:2], given.get("strides", 1)
        values = functional.unfold(values, tuple(kernel), *window).transpose(1, 2)
    chosen = torch.randperm(values.shape[0] * values.shape[1], generator=generator)[:_ROWS_OF_A_PICTURE]
    return values[chosen // values.shape[1], chosen % values.shape[1]]


def observe(network: onnx.ModelProto, layers: Sequence[onnx.NodeProto], feeds: Iterable[Feed]) -> Observed:
    names = sorted({each.input[0] for each in layers})
    watched = onnx.ModelProto()
    watched.CopyFrom(network)
    del watched.graph.output[:]
    watched.graph.output.extend(map(onnx.helper.make_empty_tensor_value_info, names))
    session = session_of(watched.SerializeToString())
    kernels = {each.name: each.dims[2:] for each in network.graph.initializer}
    seen, generator = Observed(moments={each.name: Moments() for each in layers}), torch.Generator().manual_seed(0)
    for feed in feeds:
        values = dict(zip(names, map(torch.from_numpy, session.run(names, feed)), strict=True))
        for name, each in values.items():
            abs_max = each.abs().amax((0, 2, 3) if each.ndim == 4 else (0, 1))
            seen.abs_max[name] = abs_max.maximum(seen.abs_max.get(name, abs_max))
        for layer in layers:
            seen.moments[layer.name].add(_rows(layer, values[layer.input[0]], kernels[layer.input[1]], generator))
    return seen
