"""Registers with each part of transformers once that part is imported, so that `import hf_ciqa` costs nothing."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from .registry import METHODS, config_class, model_class

# While one of these is half imported, registering would run into a circular import.
_WATCHED = ("transformers", "open_clip", "timm", f"{__package__}.models")


def _register_configs(auto: Any) -> None:
    for method in METHODS:
        auto.AutoConfig.register(method, config_class(method), exist_ok=True)


def _register_models(auto: Any) -> None:
    for method in METHODS:
        auto.AutoModel.register(config_class(method), model_class(method), exist_ok=True)


def _register_processor(auto: Any) -> None:
    processor = import_module(".models.image_processing_quality", __package__).QualityImageProcessor
    for method in METHODS:
        backends = dict.fromkeys(("pil", "torchvision"), processor)
        auto.AutoImageProcessor.register(config_class(method), image_processor_classes=backends, exist_ok=True)


class _DefaultModel:
    """The pair of a folder and a revision. The checkpoint is unpacked only when transformers reads the pair."""

    def __iter__(self) -> Iterator[str | None]:
        return iter((import_module(".zoo.checkpoints", __package__).checkpoint(), None))


def _register_pipeline(pipelines: Any) -> None:
    ours = import_module(".models.pipeline_quality", __package__)
    auto_model = import_module("transformers").AutoModel
    registry, default = pipelines.PIPELINE_REGISTRY, {"model": _DefaultModel()}
    registry.register_pipeline(ours.TASK, ours.QualityPipeline, pt_model=auto_model, default=default, type="image")
    registry.supported_tasks["image-feature-extraction"]["impl"] = ours.FeatureExtractionPipeline


class _ImportWatcher(threading.local):
    """An import hook that runs the pending registrations after the outermost watched import has finished."""

    depth = 0

    def __init__(self, waiting: dict[str, Callable[[Any], None]]) -> None:
        self.waiting = waiting

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not self.waiting or not any(name == each or name.startswith(f"{each}.") for each in _WATCHED):
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        execute = spec.loader.exec_module

        def execute_then_register(module: ModuleType) -> None:
            self.depth += 1
            try:
                execute(module)
            finally:
                self.depth -= 1
            if not self.depth:
                self.register_due()

        spec.loader.exec_module = execute_then_register  # type: ignore[method-assign]
        return spec

    def register_due(self) -> None:
        self.depth += 1
        try:
            while name := next((name for name in list(self.waiting) if name in sys.modules), None):
                if register := self.waiting.pop(name, None):
                    register(import_module(name))
        finally:
            self.depth -= 1


def install() -> None:
    watcher = _ImportWatcher(
        {
            "transformers.models.auto.configuration_auto": _register_configs,
            "transformers.models.auto.modeling_auto": _register_models,
            "transformers.models.auto.image_processing_auto": _register_processor,
            "transformers.pipelines": _register_pipeline,
        }
    )
    sys.meta_path.insert(0, watcher)
    watcher.register_due()
