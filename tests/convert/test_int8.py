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


def test_a_residual_block_stays_in_8_bits_and_the_first_stage_in_float32():
    network = residual_network()
    layers = quantisable_layers(network.graph)
    assert [each.name for each in layers] == ["down", "inner"]
    result = Quantiser(network, layers, observe(network, layers, feeds(0))).network({"down", "inner"})
    assert kinds(result) == [
        *("Conv", "Mul", "QuantizeLinear", "QLinearConv", "QLinearConv", "QLinearAdd"),
        *("DequantizeLinear", "Mul", "ReduceMean"),
    ]
    exact, found = (quantising.scores_of(each, feeds(1)) for each in (network, result))
    assert found == pytest.approx(exact, rel=0.005)


def test_a_channel_that_the_calibration_never_woke_is_not_clipped():
    network = residual_network()
    stem, down = (numpy_helper.to_array(each).copy() for each in network.graph.initializer[:2])
    # One channel of each answers to blue alone, and is then the largest.
    stem[:, 2], stem[0], down[:, 0], down[0] = 0, 0, 0, 0
    stem[0, 2, 1, 1] = down[0, 0, 1, 1] = 1
    stem[1], down[1], down[:, 1] = 30 * stem[1], 30 * down[1], 0  # as in a trained network, some are far louder
    for place, (name, each) in enumerate({"stem": stem, "down": down}.items()):
        network.graph.initializer[place].CopyFrom(numpy_helper.from_array(each, name))
    network.graph.node[-1].CopyFrom(helper.make_node("ReduceMax", ["shortcut"], ["score"], keepdims=0))
    without_blue = [{"crops": each["crops"] * np.float32([1, 1, 0])[:, None, None]} for each in feeds(0)]
    layers = quantisable_layers(network.graph)[:1]
    seen = observe(network, layers, without_blue)
    blue = np.zeros((1, 3, 32, 32), np.float32)
    blue[:, 2] = 4 * seen.highest["shortcut"].median()
    result = Quantiser(network, layers, seen).network({"down"})
    exact, found = (quantising.scores_of(each, [{"crops": blue}]) for each in (network, result))
    assert found == pytest.approx(exact, rel=0.02)


def test_calibrating_prints_nothing_of_a_constant_that_it_does_not_read(capfd):
    network = residual_network()
    network.graph.initializer.append(numpy_helper.from_array(np.zeros(1, np.int64), "domain"))
    quantising.quantised(network, feeds(0), feeds(1))
    assert capfd.readouterr().err == ""


def test_layers_go_back_to_float32_until_the_scores_hold(monkeypatch):
    network = residual_network()
    assert kinds(quantising.quantised(network, feeds(0), feeds(1))).count("QLinearConv") == 2

    def scores_of(graph, _):
        return np.array([0.05 * (kinds(graph).count("QLinearConv") > allowed)])

    monkeypatch.setattr(quantising, "scores_of", scores_of)
    allowed = 1
    kept = quantising.quantised(network, feeds(0), feeds(1))
    assert [node.name for node in kept.graph.node if node.op_type == "Conv"] == ["stem", "down"]
    allowed = 0
    assert quantising.quantised(network, feeds(0), feeds(1)) is network
