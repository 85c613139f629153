"""What training needs to know about each model: a subclass of `Method`, in the file of its model type."""

from importlib import import_module

from ...registry import METHODS
from ..config.parsing import changed
from ..config.schema import Settings
from .base import Method


def new_method(model_type: str, settings: Settings) -> Method:
    """The method, with the fields that the settings give under `method`. It has no model until it is bound."""
    method_class = getattr(import_module(f".{model_type}", __name__), METHODS[model_type].class_prefix)
    return changed(method_class(), settings.method, "method")
