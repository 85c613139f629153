"""Blind image quality assessment that keeps learning. Importing this registers the models with transformers."""

import importlib as _importlib
import os as _os
import typing as _typing

from . import _registration
from .registry import METHODS as _METHODS

if _typing.TYPE_CHECKING:
    from .data.load import load_dataset
    from .hub.upload import upload
    from .models.configuration_liqa import LiqaConfig
    from .models.configuration_liqe import LiqeConfig
    from .models.configuration_lwf_kg import LwfKgConfig
    from .models.configuration_sfuda import SfudaConfig
    from .models.errors import InputError
    from .models.image_processing_quality import QualityImageProcessor
    from .models.modeling_liqa import LiqaModel
    from .models.modeling_liqe import LiqeModel
    from .models.modeling_lwf_kg import LwfKgModel
    from .models.modeling_sfuda import SfudaModel
    from .scoring.evaluation.evaluate import evaluate
    from .scoring.pipeline import pipeline
    from .training.adapt import adapt
    from .training.collator import QualityCollator
    from .training.learn import learn
    from .training.recipe import run_recipe
    from .training.strategies.common.strategy import Strategy
    from .zoo.checkpoints import checkpoint
    from .zoo.descriptions import list_models

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "LiqaConfig",
    "LiqaModel",
    "LiqeConfig",
    "LiqeModel",
    "LwfKgConfig",
    "LwfKgModel",
    "QualityCollator",
    "QualityImageProcessor",
    "SfudaConfig",
    "SfudaModel",
    "Strategy",
    "adapt",
    "checkpoint",
    "evaluate",
    "learn",
    "list_models",
    "load_dataset",
    "pipeline",
    "run_recipe",
    "upload",
]

# Each name is imported on first use, because torch and transformers take seconds.
_MODULES = {
    "InputError": "models.errors",
    "QualityCollator": "training.collator",
    "QualityImageProcessor": "models.image_processing_quality",
    "Strategy": "training.strategies.common.strategy",
    "adapt": "training.adapt",
    "checkpoint": "zoo.checkpoints",
    "evaluate": "scoring.evaluation.evaluate",
    "learn": "training.learn",
    "list_models": "zoo.descriptions",
    "load_dataset": "data.load",
    "pipeline": "scoring.pipeline",
    "run_recipe": "training.recipe",
    "upload": "hub.upload",
    **{f"{facts.class_prefix}Config": f"models.configuration_{method}" for method, facts in _METHODS.items()},
    **{f"{facts.class_prefix}Model": f"models.modeling_{method}" for method, facts in _METHODS.items()},
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# ONNX Runtime reads this once, as it is imported, which torch's exporter may do before any module of ours.
_os.environ["ORT_DISABLE_TELEMETRY"] = _os.environ.get("ORT_DISABLE_TELEMETRY") or "1"
_registration.install()
