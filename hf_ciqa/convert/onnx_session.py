"""Running a graph while it is being made."""

from typing import Any

import onnxruntime

from ..models.cores import thread_count

_ERRORS_ONLY = 3


def session_of(graph: bytes) -> Any:
    """On the CPU, and without ONNX Runtime's remarks on what it tidies up, which a user can do nothing about."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = thread_count(), _ERRORS_ONLY
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
