"""The quantiser, on small graphs whose right answers are known."""

import numpy as np
import onnx
import pytest
import torch
from onnx import helper, numpy_helper

from hf_ciqa.convert.int8 import quantising
from hf_ciqa.convert.int8.calibration import observe, quantisable_layers
from hf_ciqa.convert.int8.rewriting import Quantiser
from hf_ciqa.convert.int8.rounding import LARGEST_WEIGHT, rounded

WIDTH = 16
IN_8_BITS = "MatMulIntegerToFloat"


def test_rounding_moves_outputs_less_than_rounding_each_weight_to_the_nearest():
    torch.manual_seed(0)
    inputs = 2 + torch.randn(2000, 10) @ torch.randn(10, 150) + 0.1 * torch.randn(2000, 150)
    weights = torch.randn(8, 150)
    found = rounded(weights, inputs[:1000].mean(0), inputs[:1000].T.cov())
    steps, unseen = found.steps[:, None], inputs[1000:]
    ours = unseen @ (found.weights * steps - weights).T + found.correction
    nearest = unseen @ ((weights / steps).round() * steps - weights).T
    assert found.weights.abs().max() <= LARGEST_WEIGHT
    assert ours.norm() < nearest.norm() / 4


def residual_network():
    """A stem, a strided convolution, and a residual block; `score` is a mean over the last map."""
    rng = np.random.default_rng(0)
    shapes = {"stem": (WIDTH, 3), "down": (WIDTH, WIDTH), "inner": (WIDTH, WIDTH)}
    stored = {name: rng.normal(0, (9 * each[1]) ** -0.5, (*each, 3, 3)) for name, each in shapes.items()}
    stored["bias"] = rng.normal(0, 0.3, WIDTH)

    def convolution(name, source, stride):
        inputs = [source, name, "bias"]
        return helper.make_node("Conv", inputs, [f"{name}_map"], name, pads=[1] * 4, strides=[stride] * 2)

    nodes = [
        convolution("stem", "crops", 2),
        convolution("down", "stem_map", 2),
        helper.make_node("Relu", ["down_map"], ["shortcut"]),
        convolution("inner", "shortcut", 1),
        helper.make_node("Add", ["inner_map", "shortcut"], ["sum"]),
        helper.make_node("Relu", ["sum"], ["last"]),
        helper.make_node("ReduceMean", ["last"], ["score"], keepdims=0),
    ]
    ends = ([helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None)] for name in ("crops", "score"))
    constants = [numpy_helper.from_array(each.astype(np.float32), name) for name, each in stored.items()]
    graph = helper.make_graph(nodes, "residual", *ends, constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=10)


def feeds(seed):
    rng = np.random.default_rng(seed)
    return [{"crops": rng.normal(0, spread, (1, 3, 32, 32)).astype(np.float32)} for spread in (0.5, 1, 1.5, 2)]


def kinds(network):
    return [node.op_type for node in network.graph.node]


def test_a_residual_block_goes_to_8_bits_and_the_first_stage_stays_in_float32():
    network = residual_network()
    layers = quantisable_layers(network.graph)
    assert [each.name for each in layers] == ["down", "inner"]
    result = Quantiser(network, layers, observe(network, layers, feeds(0))).network({"down", "inner"})
    assert [each for each in kinds(result) if each in ("Conv", IN_8_BITS)] == ["Conv", IN_8_BITS, IN_8_BITS]
    exact, found = (quantising.scores_of(each, feeds(1)) for each in (network, result))
    assert found == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("loudness", [0, 0.05, 20])
def test_a_picture_far_from_those_of_the_calibration_is_neither_clipped_nor_lost(loudness):
    network = residual_network()
    layers = quantisable_layers(network.graph)
    result = Quantiser(network, layers, observe(network, layers, feeds(0))).network({"down", "inner"})
    unlike = [{"crops": loudness * each["crops"]} for each in feeds(1)]
    exact, found = (quantising.scores_of(each, unlike) for each in (network, result))
    assert found == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("kernel", "window"),
    [
        ((1, 1), {"strides": [2, 2]}),
        ((3, 3), {"strides": [2, 2], "pads": [1] * 4}),
        ((3, 3), {"dilations": [2, 1], "pads": [2, 1] * 2}),
        ((2, 5), {"strides": [3, 1], "pads": [0, 2] * 2}),
    ],
)
@pytest.mark.parametrize("size", [(32, 32), (21, 38)])
def test_every_value_of_a_convolution_is_in_its_place(kernel, window, size):
    network, rng = residual_network(), np.random.default_rng(0)
    weights = rng.normal(0, 0.1, (5, WIDTH, *kernel)).astype(np.float32)
    network.graph.initializer.append(numpy_helper.from_array(weights, "probe"))
    layer = helper.make_node("Conv", ["stem_map", "probe"], ["score"], "probe", **window)
    network.graph.node[-1].CopyFrom(layer)
    result = Quantiser(network, [layer], observe(network, [layer], feeds(0))).network({"probe"})
    picture = [{"crops": rng.normal(0, 1, (2, 3, *size)).astype(np.float32)}]
    exact, found = (quantising.scores_of(each, picture) for each in (network, result))
    assert found == pytest.approx(exact, abs=0.03 * float(np.abs(exact).max()))


def test_a_channel_that_the_calibration_never_woke_does_not_drown_the_others():
    network = residual_network()
    stem, bias = (numpy_helper.to_array(network.graph.initializer[each]).copy() for each in (0, 3))
    stem[0, :2] = bias[0] = 0  # it answers to blue alone
    network.graph.initializer[0].CopyFrom(numpy_helper.from_array(stem, "stem"))
    network.graph.initializer[3].CopyFrom(numpy_helper.from_array(bias, "bias"))
    without_blue = [{"crops": each["crops"] * np.float32([1, 1, 0])[:, None, None]} for each in feeds(0)]
    layers = quantisable_layers(network.graph)[:1]
    result = Quantiser(network, layers, observe(network, layers, without_blue)).network({"down"})
    exact, found = (quantising.scores_of(each, feeds(1)) for each in (network, result))
    assert found == pytest.approx(exact, rel=0.01)


def test_calibrating_prints_nothing_of_a_constant_that_it_does_not_read(capfd):
    network = residual_network()
    network.graph.initializer.append(numpy_helper.from_array(np.zeros(1, np.int64), "domain"))
    quantising.quantised(network, feeds(0), feeds(1))
    assert capfd.readouterr().err == ""


def test_layers_go_back_to_float32_until_the_scores_hold(monkeypatch):
    network = residual_network()
    assert kinds(quantising.quantised(network, feeds(0), feeds(1))).count(IN_8_BITS) == 2

    def scores_of(graph, _):
        return np.array([0.05 * (kinds(graph).count(IN_8_BITS) > allowed)])

    monkeypatch.setattr(quantising, "scores_of", scores_of)
    allowed = 1
    kept = quantising.quantised(network, feeds(0), feeds(1))
    assert [node.name for node in kept.graph.node if node.op_type == "Conv"] == ["stem", "down"]
    allowed = 0
    assert quantising.quantised(network, feeds(0), feeds(1)) is network
