"""Blind image quality assessment that keeps learning. Importing this registers the models with transformers."""

import importlib as _importlib
import os as _os
import typing as _typing

from . import _registration
from .registry import METHODS as _METHODS

if _typing.TYPE_CHECKING:
    from .data.load import load_dataset as load_dataset
    from .hub.upload import upload as upload
    from .models.configuration_liqa import LiqaConfig as LiqaConfig
    from .models.configuration_liqe import LiqeConfig as LiqeConfig
    from .models.configuration_lwf_kg import LwfKgConfig as LwfKgConfig
    from .models.configuration_sfuda import SfudaConfig as SfudaConfig
    from .models.errors import InputError as InputError
    from .models.image_processing_quality import QualityImageProcessor as QualityImageProcessor
    from .models.modeling_liqa import LiqaModel as LiqaModel
    from .models.modeling_liqe import LiqeModel as LiqeModel
    from .models.modeling_lwf_kg import LwfKgModel as LwfKgModel
    from .models.modeling_sfuda import SfudaModel as SfudaModel
    from .scoring.evaluation.evaluate import evaluate as evaluate
    from .scoring.pipeline import pipeline as pipeline
    from .training.collator import QualityCollator as QualityCollator
    from .training.recipe import run_recipe as run_recipe
    from .training.strategies.common.strategy import Strategy as Strategy
    from .training.teaching.adapt import adapt as adapt
    from .training.teaching.learn import learn as learn
    from .zoo.catalog import list_models as list_models
    from .zoo.checkpoints import checkpoint as checkpoint

__version__ = "0.1.0"
# Each name is imported on first use, because torch and transformers take seconds.
_MODULES = {
    "InputError": "models.errors",
    "QualityCollator": "training.collator",
    "QualityImageProcessor": "models.image_processing_quality",
    "Strategy": "training.strategies.common.strategy",
    "adapt": "training.teaching.adapt",
    "checkpoint": "zoo.checkpoints",
    "evaluate": "scoring.evaluation.evaluate",
    "learn": "training.teaching.learn",
    "list_models": "zoo.catalog",
    "load_dataset": "data.load",
    "pipeline": "scoring.pipeline",
    "run_recipe": "training.recipe",
    "upload": "hub.upload",
    **{f"{facts.class_prefix}Config": f"models.configuration_{method}" for method, facts in _METHODS.items()},
    **{f"{facts.class_prefix}Model": f"models.modeling_{method}" for method, facts in _METHODS.items()},
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> _typing.Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# ONNX Runtime reads this once, as it is imported, which torch's exporter may do before any module of ours.
_os.environ["ORT_DISABLE_TELEMETRY"] = _os.environ.get("ORT_DISABLE_TELEMETRY") or "1"
_registration.install()
