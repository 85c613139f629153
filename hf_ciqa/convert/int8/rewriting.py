"""A graph with chosen layers in 8 bits.

ONNX Runtime has one step for a whole tensor, in which a quiet channel beside a loud one is lost. So each channel is
first divided by a `balance` of its own, which the weights take back.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from scipy.cluster.hierarchy import DisjointSet
from torch import Tensor

from .calibration import JOINTS, Observed, attributes
from .rounding import Rounded, rounded

_CONTRIB = "com.microsoft"
_HEADROOM = 1.2  # other pictures reach further than those of the calibration
# Added to each channel's range, in ranges of the median channel. A late channel that the calibration never woke may
# answer loudly to its own subject, and a map's fixed range would clip that. Tokens get their range from each picture.
_RESERVE_OF_MAPS, _RESERVE_OF_TOKENS = 5.0, 2.0


class Quantiser:
    """Rounds the weights once. `network` then puts any choice of the layers into a graph."""

    def __init__(self, network: onnx.ModelProto, layers: Sequence[onnx.NodeProto], seen: Observed) -> None:
        self.source, self.seen = network, seen
        self.stored = {each.name: each for each in network.graph.initializer}
        self.users: dict[str, list[onnx.NodeProto]] = defaultdict(list)
        for node in network.graph.node:
            for name in node.input:
                self.users[name].append(node)
        self.balances = self._balances({each.input[0] for each in layers if each.op_type != "Conv"})
        self.rounded = {layer.name: self._round(layer) for layer in layers}

    def _tensor(self, name: str) -> Tensor:
        return torch.tensor(numpy_helper.to_array(self.stored[name]))

    def _kept(self, name: str) -> str:
        """The value whose range counts. Before a rectifier it is the rectified one, as saturating does the same."""
        users = self.users[name]
        return users[0].output[0] if [each.op_type for each in users] == ["Relu"] else name

    def _balances(self, tokens: set[str]) -> dict[str, Tensor]:
        """Values that are added to each other must share theirs."""
        seen, groups = self.seen, DisjointSet(self.seen.highest)
        for node in self.source.graph.node:
            if node.op_type in JOINTS and all(name in groups for name in (*node.input, *node.output)):
                for name in node.input:
                    groups.merge(name, node.output[0])
        balances: dict[str, Tensor] = {}
        for group in groups.subsets():
            kept = {self._kept(name) for name in group}
            reach = torch.stack([seen.highest[name].maximum(-seen.lowest[name]) for name in kept]).amax(0)
            reserve = _RESERVE_OF_TOKENS if group & tokens else _RESERVE_OF_MAPS
            balances |= dict.fromkeys(group, reach + reserve * reach.median() + 1e-6)
        return balances

    def _range(self, name: str) -> tuple[float, int]:
        """The step of a balanced map, and its zero."""
        kept, balance = self._kept(name), self.balances[name]
        low = min((self.seen.lowest[kept] / balance).min().item(), 0)
        high = max((self.seen.highest[kept] / balance).max().item(), 1e-3)
        return _HEADROOM * (high - low) / 255, round(-255 * low / (high - low))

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
        self._in_bytes: dict[str, list[str]] = {}  # a map's 8-bit twin, with its step and zero
        for node in self.source.graph.node:
            if node.name in chosen:
                (self._convolution if node.op_type == "Conv" else self._product)(node)
            elif not (node.op_type in JOINTS and self._joined(node)):
                self._nodes.append(node)
        result = onnx.ModelProto()
        result.CopyFrom(self.source)
        graph, needed, kept = result.graph, {each.name for each in result.graph.output}, []
        for node in reversed(self._nodes):
            if needed.intersection(node.output):
                needed.update(node.input)
                kept.append(node)
        del graph.node[:], graph.initializer[:], graph.value_info[:]
        graph.node.extend(reversed(kept))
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

    def _range_of(self, name: str) -> list[str]:
        step, zero = self._range(name)
        return [self._constant(step), self._constant(zero, np.uint8)]

    def _bytes_of(self, name: str) -> list[str]:
        if name not in self._in_bytes:
            balanced = self._add("Mul", [name, self._constant(1 / self.balances[name][:, None, None])])
            scale = self._range_of(name)
            self._in_bytes[name] = [self._add("QuantizeLinear", [balanced, *scale]), *scale]
        return self._in_bytes[name]

    def _gave(self, name: str, *in_bytes: str) -> None:
        """The float32 value is made too, and dropped in the end if nothing reads it."""
        self._in_bytes[name] = list(in_bytes)
        balance = self._constant(self.balances[name][:, None, None])
        self._add("Mul", [self._add("DequantizeLinear", in_bytes), balance], name)

    def _convolution(self, node: onnx.NodeProto) -> None:
        weights, output = self.rounded[node.name], node.output[0]
        bias = weights.correction + (self._tensor(node.input[2]) if len(node.input) > 2 else 0)
        # A channel whose weights are next to nothing is its bias, which must still fit into 32 bits.
        steps = weights.steps.maximum(bias.abs() / self._range(node.input[0])[0] / 2**30)
        whole = (weights.weights * (weights.steps / steps)[:, None]).round()
        matrix = [
            self._constant(whole.reshape(*self.stored[node.input[1]].dims), np.int8),
            self._constant(steps / self.balances[output]),
            self._constant(np.zeros(len(bias)), np.int8),
        ]
        whole_bias = self._constant((bias / steps / self._range(node.input[0])[0]).round(), np.int32)
        inputs, scale = self._bytes_of(node.input[0]), self._range_of(output)
        self._gave(output, self._add("QLinearConv", [*inputs, *matrix, *scale, whole_bias], **attributes(node)), *scale)

    def _joined(self, node: onnx.NodeProto) -> bool:
        """Whether it could be done in 8 bits."""
        if not all(name in self._in_bytes for name in node.input):
            return False
        (first, *others), output = (self._in_bytes[name] for name in node.input), node.output[0]
        if node.op_type == "Add":
            scale = self._range_of(output)
            self._gave(output, self._add("QLinearAdd", [*first, *others[0], *scale], domain=_CONTRIB), *scale)
        elif node.op_type == "MaxPool":
            self._gave(output, self._add("MaxPool", first[:1], **attributes(node)), *first[1:])
        elif self._kept(node.input[0]) == output:
            self._gave(output, *first)
        else:
            return False
        return True

    def _product(self, node: onnx.NodeProto) -> None:
        """Tokens are quantised by their own range, picture by picture."""
        weights = self.rounded[node.name]
        balanced = self._add("Mul", [node.input[0], self._constant(1 / self.balances[node.input[0]])])
        matrix = [self._constant(weights.weights.T, np.int8), self._constant(weights.steps), ""]
        inputs = [balanced, *matrix, self._constant(weights.correction)]
        self._add("DynamicQuantizeMatMul", inputs, node.output[0], domain=_CONTRIB)
