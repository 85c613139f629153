"""Checkpoints of other projects in, ONNX out."""
