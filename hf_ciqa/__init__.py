"""Blind image quality assessment that keeps learning."""

__version__ = "0.1.0"
