"""Quantises as many layers to 8 bits as possible while keeping the scores nearly unchanged."""

from collections.abc import Iterable, Sequence

import numpy as np
import onnx

from ..onnx_session import session_of
from .calibration import Feed, observe, quantisable_layers
from .rewriting import Quantiser

# The limits on the check pictures. Real photos change up to twice as much on average, and a rare one far more.
MEAN_CHANGE, LARGEST_CHANGE = 0.0125, 0.05
# The fractions of the convolutions and matrix products to keep in float32, in the order tried. A transformer's first
# blocks always stay, because they can pass the check and still move a photo's score by 0.2.
_SHARES_IN_FLOAT32 = ((0, 0.25), (0.25, 0.25), (0.5, 0.5), (0.75, 0.75))


def scores_of(network: onnx.ModelProto, feeds: Sequence[Feed]) -> np.ndarray:
    session = session_of(network.SerializeToString())
    return np.array([session.run(["score"], each)[0] for each in feeds])


def quantised(network: onnx.ModelProto, calibration: Iterable[Feed], check: Sequence[Feed]) -> onnx.ModelProto:
    """Quantise, keeping more of the early layers in float32 until the scores on `check` are within the limits.

    Early rounding moves scores most, as later layers take it for noise in the picture. If no share of the layers is
    enough, this is `network` itself.
    """
    if not (layers := quantisable_layers(network.graph)):
        return network
    quantiser, exact = Quantiser(network, layers, observe(network, layers, calibration)), scores_of(network, check)
    convolutions = [each.name for each in layers if each.op_type == "Conv"]
    products = [each.name for each in layers if each.op_type != "Conv"]
    for shares in _SHARES_IN_FLOAT32:
        kinds = zip((convolutions, products), shares, strict=True)
        trial = quantiser.network({name for kind, share in kinds for name in kind[int(share * len(kind)) :]})
        changes = np.abs(scores_of(trial, check) - exact)
        if changes.mean() <= MEAN_CHANGE and changes.max() <= LARGEST_CHANGE:
            return trial
    return network
