"""A graph with chosen layers in 8 bits.

Activations are quantised dynamically, since a range fixed by calibration clips rare subjects. ONNX Runtime uses one
scale for a whole tensor, which loses channels of small magnitude. So each channel is first divided by its own
`balance`, and the weights are multiplied by it.
"""

from collections.abc import Collection, Sequence
from itertools import product
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor

from .calibration import Observed, attributes
from .rounding import Rounded, rounded

_CONTRIB = "com.microsoft"
_TO_THE_END = np.iinfo(np.int64).max
# Added to each channel's balance, as a multiple of the median channel's. Otherwise a channel that was inactive during
# calibration could be amplified on other images until it dominates the scale.
_RESERVE = 2.0


class Quantiser:
    """Rounds the weights once. `network` then puts any choice of the layers into a graph."""

    def __init__(self, network: onnx.ModelProto, layers: Sequence[onnx.NodeProto], seen: Observed) -> None:
        self.source, self.seen = network, seen
        self.stored = {each.name: each for each in network.graph.initializer}
        self.balances = {name: abs_max + _RESERVE * abs_max.median() + 1e-6 for name, abs_max in seen.abs_max.items()}
        self.rounded = {layer.name: self._round(layer) for layer in layers}

    def _tensor(self, name: str) -> Tensor:
        return torch.tensor(numpy_helper.to_array(self.stored[name]))

    def _round(self, layer: onnx.NodeProto) -> Rounded:
        moments, weights = self.seen.moments[layer.name], self._tensor(layer.input[1])
        balance = self.balances[layer.input[0]]
        if layer.op_type == "Conv":
            weights, balance = weights.flatten(1), balance.repeat_interleave(weights[0, 0].numel())
        else:
            weights = weights.T
        return rounded(weights * balance, moments.mean / balance, moments.covariance / balance.outer(balance))

    def network(self, chosen: Collection[str]) -> onnx.ModelProto:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._in_bytes: dict[str, list[str]] = {}
        for node in self.source.graph.node:
            if node.name in chosen:
                (self._convolution if node.op_type == "Conv" else self._product)(node)
            else:
                self._nodes.append(node)
        result = onnx.ModelProto()
        result.CopyFrom(self.source)
        graph = result.graph
        needed = {each.name for each in graph.output}.union(*(node.input for node in self._nodes))
        del graph.node[:], graph.initializer[:], graph.value_info[:]
        graph.node.extend(self._nodes)
        graph.initializer.extend(each for each in (*self.stored.values(), *self._constants) if each.name in needed)
        result.opset_import.append(helper.make_opsetid(_CONTRIB, 1))
        return result

    def _constant(self, values: Any, dtype: Any = np.float32) -> str:
        self._constants.append(numpy_helper.from_array(np.asarray(values, dtype), f"int8/{len(self._constants)}"))
        return self._constants[-1].name

    def _add(self, kind: str, inputs: Sequence[str], output: str = "", **settings: Any) -> str:
        output = output or f"int8/{kind}/{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, inputs, [output], name=f"int8/{output}", **settings))
        return output

    def _bytes_of(self, name: str) -> list[str]:
        """Quantise a feature map, channels last. Returns the names of its values, scale and zero point."""
        if name not in self._in_bytes:
            turned = self._add("Transpose", [name], perm=[0, 2, 3, 1])
            balanced = self._add("Mul", [turned, self._constant(1 / self.balances[name])])
            self._in_bytes[name] = [f"{balanced}/{each}" for each in ("bytes", "step", "zero")]
            self._nodes.append(helper.make_node("DynamicQuantizeLinear", [balanced], self._in_bytes[name]))
        return self._in_bytes[name]

    def _windows(self, node: onnx.NodeProto, values: str, zero: str) -> str:
        """Gather the values under the kernel at each output position (im2col)."""
        given, kernel = attributes(node), np.array(self.stored[node.input[1]].dims[2:])
        top, left, bottom, right = given.get("pads", [0] * 4)
        if top or left or bottom or right:
            values = self._add("Pad", [values, self._constant([0, top, left, 0, 0, bottom, right, 0], np.int64), zero])
        dilations, parts = np.array(given.get("dilations", [1, 1])), []
        for place in product(*map(range, kernel)):
            ends = [each or _TO_THE_END for each in (place - kernel + 1) * dilations]
            bounds = place * dilations, ends, [1, 2], given.get("strides", [1, 1])
            parts.append(self._add("Slice", [values, *(self._constant(each, np.int64) for each in bounds)]))
        return self._add("Concat", parts, axis=3)

    def _convolution(self, node: onnx.NodeProto) -> None:
        """Emit a matrix product, since ONNX Runtime's fast 8-bit convolution needs a fixed output range."""
        weights = self.rounded[node.name]
        matrix = weights.weights.reshape(*self.stored[node.input[1]].dims).permute(2, 3, 1, 0).flatten(0, 2)
        bias = weights.correction + (self._tensor(node.input[2]) if len(node.input) > 2 else 0)
        values, step, zero = self._bytes_of(node.input[0])
        factors = self._windows(node, values, zero), self._constant(matrix, np.int8)
        inputs = [*factors, step, self._constant(weights.steps), zero, "", self._constant(bias)]
        turned = self._add("MatMulIntegerToFloat", inputs, domain=_CONTRIB)
        self._add("Transpose", [turned], node.output[0], perm=[0, 3, 1, 2])

    def _product(self, node: onnx.NodeProto) -> None:
        weights = self.rounded[node.name]
        balanced = self._add("Mul", [node.input[0], self._constant(1 / self.balances[node.input[0]])])
        matrix = [self._constant(weights.weights.T, np.int8), self._constant(weights.steps), ""]
        inputs = [balanced, *matrix, self._constant(weights.correction)]
        self._add("DynamicQuantizeMatMul", inputs, node.output[0], domain=_CONTRIB)
