"""Loads a network in the ONNX format."""

from functools import cache
from pathlib import Path
from typing import Any


def load_network(model: bytes) -> Any:
    """An `InferenceSession` on one thread: the networks are small, and many devices share the cores."""
    import onnxruntime  # slow to import, and not needed until a watch streams or someone enrolls

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # errors are raised
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


@cache
def shipped_network(path: Path) -> Any:
    return load_network(path.read_bytes())
