"""Running a graph while it is being made."""

from typing import Any

import onnxruntime

from ..models.cores import thread_count

_ERRORS_ONLY = 3


def session_of(graph: bytes) -> Any:
    """Open a CPU session that logs only errors, since users cannot act on the optimiser's warnings."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = thread_count(), _ERRORS_ONLY
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
