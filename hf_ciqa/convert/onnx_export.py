"""Any of the four methods as one ONNX file, from decoded pixels to the score."""

import json
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch
from PIL import Image
from torch import Tensor, nn

from ..files import StrPath, replacing
from ..models.crops import UNCROPPED
from ..models.errors import InputError
from ..models.image_processing_quality import QualityImageProcessor
from ..models.images import load_image
from ..quiet import without_notices
from .onnx_int8 import quantised
from .onnx_pixels import OPSET, pixels_graph

FORMAT_VERSION = 1
TOLERANCE = 0.01
_OUTPUT_NAMES = {"scores": "score", "raw_scores": "raw_score"}
_DETAIL = ("tile_values", "tile_boxes", "image_sizes")
# The lists in a config that name an output's entries.
_LABELS = ("qualities", "scenes", "distortions", "tasks", "domains")


class _OneImage(nn.Module):
    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def outputs(self, crops: Tensor, *detail: Tensor) -> Any:
        return self.model(crops[None], **{name: each[None] for name, each in zip(_DETAIL, detail, strict=False)})

    def forward(self, crops: Tensor, detail: list[Tensor]) -> tuple[Tensor, ...]:
        # Cloned, since an ONNX value has one name, and some methods' score is their raw score.
        return tuple(each[0].clone() for each in self.outputs(crops, *detail).values())


def export_onnx(
    model: Any, processor: QualityImageProcessor, output: StrPath, *, int8_photos: Sequence[Any] | None = None
) -> list[float]:
    """Write the file, and give its score minus the model's for each image that it was checked on.

    With `int8_photos` it is quantised, and both calibrated and checked on them. Otherwise it is checked on made-up
    pictures, and not written unless it agrees within `TOLERANCE`.
    """
    with without_notices():
        network = _network_graph(model, processor)
        if int8_photos is not None:
            network = quantised(network, (_feed(processor, each) for each in int8_photos))
        content = _joined(pixels_graph(processor), network, model.config, int8=int8_photos is not None)
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    differences = []
    for picture in map(load_image, _probes(processor) if int8_photos is None else int8_photos):
        with torch.no_grad():
            expected = float(model(**processor(picture)).scores)
        differences.append(float(session.run(["score"], {"image": np.asarray(picture)})[0]) - expected)
    worst = float(np.abs(differences).max())
    if not np.isfinite(worst) or (int8_photos is None and worst > TOLERANCE):
        raise InputError(f"{output}: not written, as its scores differ from the model's by {worst:.3f}")
    with replacing(output) as draft:
        draft.write_bytes(content)
    return differences


def _feed(processor: QualityImageProcessor, picture: Any) -> dict[str, np.ndarray]:
    """The inputs of the network's graph."""
    inputs = processor([picture], return_tensors="np")
    return {"crops": inputs["pixel_values"][0], **{name: inputs[name][0] for name in _DETAIL if name in inputs}}


def _network_graph(model: Any, processor: QualityImageProcessor) -> onnx.ModelProto:
    is_whole = processor.crop_policy in UNCROPPED
    # A size of 1, in the example or in any layer's map, would be taken as fixed.
    example = torch.zeros(1, 3, 224, 256) if is_whole else torch.zeros(2, 3, processor.crop_size, processor.crop_size)
    free = dict.fromkeys((2, 3) if is_whole else (0,), torch.export.Dim.DYNAMIC)
    detail = {name: torch.from_numpy(each) for name, each in _feed(processor, next(_probes(processor))).items()}
    del detail["crops"]
    wrapped = _OneImage(model).eval()
    with torch.no_grad():
        names = [_OUTPUT_NAMES.get(field, field) for field in wrapped.outputs(example, *detail.values())]
        program: Any = torch.onnx.export(
            wrapped,
            (example, list(detail.values())),
            input_names=["crops", *detail],
            output_names=names,
            dynamic_shapes=(free, [None] * len(detail)),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    network = program.model_proto
    # The exporter's notes hold stack traces, with the paths of this machine.
    for part in (network.graph, *network.graph.node, *network.graph.value_info, *network.graph.output):
        del part.metadata_props[:]
    return network


def _joined(pixels: onnx.ModelProto, network: onnx.ModelProto, config: Any, *, int8: bool) -> bytes:
    pixels.ir_version = network.ir_version
    pixels = onnx.compose.add_prefix(pixels, "pixels/", rename_inputs=False)
    joined = onnx.compose.merge_models(
        pixels,
        network,
        io_map=[(f"pixels/{each.name}", each.name) for each in network.graph.input],
        name=config.model_type,
        doc_string="Image quality from 1 (bad) to 5 (excellent). `image` is upright 8-bit RGB: (height, width, 3).",
        producer_name="hf-ciqa",
        producer_version=version("hf-ciqa"),
    )
    versions = {each.domain: each.version for each in joined.opset_import}
    used = sorted({node.domain for node in joined.graph.node})
    del joined.opset_import[:]
    joined.opset_import.extend(onnx.helper.make_opsetid(domain, versions[domain]) for domain in used)
    labels = {name: json.dumps(list(getattr(config, name))) for name in _LABELS if getattr(config, name, None)}
    facts = {"format_version": str(FORMAT_VERSION), "method": config.model_type, "dtype": "int8" if int8 else "float32"}
    onnx.helper.set_model_props(joined, facts | labels)
    return joined.SerializeToString()


def _probes(processor: QualityImageProcessor) -> Iterator[Image.Image]:
    """Smooth colours, in one size that is enlarged and one that is cut into several crops."""
    colours = Image.fromarray(np.random.default_rng(0).integers(0, 256, (24, 24, 3), dtype=np.uint8))
    side = processor.crop_size
    for size in ((side * 3 // 4, side), (2 * side + 1, side + 9)):
        yield colours.resize(size, Image.Resampling.BICUBIC)
