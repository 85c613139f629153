"""The graph that the ONNX back ends run: the network alone, as the package itself decodes and crops."""

import json
import logging
import threading
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import onnx
import torch

from ..models.cores import configure_torch_threads
from ..models.errors import InputError
from ..models.image_batches import head_arguments
from ..quiet import without_notices
from ..zoo.loading import load
from .int8.pictures import sample_pictures
from .int8.quantising import quantised, scores_of
from .onnx_network import feed, network_graph

TOLERANCE = 0.001
_CALIBRATION_PICTURES, _CHECKED_PICTURES, _PROBES = 26, 26, 3
_exporting = threading.Lock()  # torch's exporter keeps global state

logger = logging.getLogger(__name__)


def backend_graph(folder: Path, head: Mapping[str, str], *, int8: bool) -> bytes:
    """Export the graph, with the config and processor settings in its metadata so that it needs no other file."""
    configure_torch_threads()
    model, processor = load(folder, device="cpu")
    head_arguments(model, domain=head.get("domain"), task=head.get("task"))
    probes = list(sample_pictures(_PROBES, seed=2))
    with _exporting, without_notices(), torch.no_grad():
        expected = [float(model(**processor(each), **head).scores) for each in probes]
        network = graph = network_graph(model, processor, head)
        worst = np.abs(scores_of(network, [feed(processor, each) for each in probes]) - expected).max()
        if not worst <= TOLERANCE:
            raise InputError(f"{folder}: its scores in ONNX differ from torch's by {worst:.4f}; use the back end torch")
        if int8:
            calibration = (feed(processor, each) for each in sample_pictures(_CALIBRATION_PICTURES, seed=0))
            check = [feed(processor, each) for each in sample_pictures(_CHECKED_PICTURES, seed=1)]
            graph = quantised(network, calibration, check)
    if int8 and graph is network:
        logger.warning("note: %s: 8 bits would move its scores too far, so all its layers stay in float32", folder)
    facts = {"config": model.config.to_json_string(use_diff=False), "processor": json.dumps(processor.to_dict())}
    onnx.helper.set_model_props(graph, facts)
    return graph.SerializeToString()
