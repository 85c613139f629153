"""Any of the four methods as one ONNX file, from decoded pixels to the score."""

import json
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import onnx
import torch
from PIL import Image

from ..files import StrPath, replacing
from ..models.cores import configure_torch_threads
from ..models.errors import InputError
from ..models.image_processing_quality import QualityImageProcessor
from ..models.images import load_image
from ..quiet import without_notices
from .int8.quantising import quantised
from .onnx_network import feed, network_graph
from .onnx_pixels import pixels_graph
from .onnx_session import session_of

FORMAT_VERSION = 1
TOLERANCE = 0.01
# The lists in a config that name an output's entries.
_LABELS = ("qualities", "scenes", "distortions", "tasks", "domains")


def export_onnx(
    model: Any, processor: QualityImageProcessor, output: StrPath, *, int8_photos: Sequence[Any] | None = None
) -> list[float]:
    """Write the file, and give its score minus the model's for each image that it was checked on.

    With `int8_photos` it is quantised, and both calibrated and checked on them. Otherwise it is checked on made-up
    pictures, and not written unless it agrees within `TOLERANCE`.
    """
    configure_torch_threads()
    with without_notices():
        network = exact = network_graph(model, processor)
        if int8_photos is not None:
            feeds = [feed(processor, each) for each in int8_photos]
            network = quantised(network, feeds, feeds)
        content = _joined(pixels_graph(processor), network, model.config, int8=network is not exact)
    session = session_of(content)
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
