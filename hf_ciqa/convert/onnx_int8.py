"""8-bit weights and arithmetic for the layers that see pixels. Heads, gates and scores stay in float32."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import onnx
from onnxruntime.quantization import CalibrationDataReader, QuantType, quantize_dynamic, quantize_static

_BETWEEN_CONVOLUTIONS = ("Relu", "Add", "MaxPool")


class _Calibration(CalibrationDataReader):
    def __init__(self, feeds: Iterable[dict[str, np.ndarray]]) -> None:
        self.feeds = iter(feeds)

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self.feeds, None)


def _convolutional_nodes(graph: onnx.GraphProto) -> list[str]:
    """The convolutions and what joins them, so that values stay in 8 bits from one to the next."""
    names: list[str] = []
    reached: set[str] = set()
    for node in graph.node:
        if node.op_type == "Conv" or (node.op_type in _BETWEEN_CONVOLUTIONS and reached.issuperset(node.input)):
            names.append(node.name)
            reached.update(node.output)
    return names


def _token_nodes(graph: onnx.GraphProto) -> list[str]:
    """A transformer's linear layers: products of (crops, tokens, width) with a stored matrix."""
    stored = {each.name for each in graph.initializer}
    ranks = {each.name: len(each.type.tensor_type.shape.dim) for each in graph.value_info}
    return [
        node.name
        for node in graph.node
        if node.op_type == "MatMul" and node.input[1] in stored and ranks.get(node.output[0]) == 3
    ]


def quantised(network: onnx.ModelProto, calibration: Iterable[dict[str, np.ndarray]]) -> onnx.ModelProto:
    """Convolutions get their ranges from `calibration`, one image at a time; a transformer's need none."""
    convolutional, tokens = _convolutional_nodes(network.graph), _token_nodes(network.graph)
    # With the full range of weights, x86 CPUs without VNNI overflow, and scores would depend on the machine.
    settings = {"per_channel": True, "reduce_range": True, "weight_type": QuantType.QInt8}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "network.onnx")
        onnx.save(network, file)
        if convolutional:
            quantize_static(
                file,
                file,
                _Calibration(calibration),
                nodes_to_quantize=convolutional,
                activation_type=QuantType.QUInt8,
                **settings,
            )
        if tokens:
            quantize_dynamic(file, file, op_types_to_quantize=["MatMul"], nodes_to_quantize=tokens, **settings)
        return onnx.load(file)
