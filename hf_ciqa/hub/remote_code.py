"""The code and config entries that let transformers load a checkpoint where hf_ciqa is not installed."""

import json
import re
from pathlib import Path
from typing import Any

from .cards.model_card import TASK
from .saved_checkpoint import Saved, read_json

_MODELS = Path(__file__).parents[1] / "models"
# transformers follows exactly these lines when it copies remote code.
_SIBLING_IMPORT = re.compile(r"^\s*from \.(\w+) import", re.MULTILINE)


def remote_code_files(saved: Saved) -> dict[str, Path | bytes]:
    """The two configs, pointing at the modules beside them, and those modules."""
    kind, prefix = saved.config["model_type"], saved.method.class_prefix
    model_map = {"AutoConfig": f"configuration_{kind}.{prefix}Config", "AutoModel": f"modeling_{kind}.{prefix}Model"}
    processor_map = {"AutoImageProcessor": "image_processing_quality.QualityImageProcessor"}
    pipeline = {"impl": "pipeline_quality.QualityPipeline", "pt": ["AutoModel"], "type": "image"}
    classes = [*model_map.values(), *processor_map.values(), str(pipeline["impl"])]
    processor_config = read_json(saved.folder / "preprocessor_config.json")
    return {
        "config.json": json_bytes(saved.config | {"auto_map": model_map, "custom_pipelines": {TASK: pipeline}}),
        "preprocessor_config.json": json_bytes(processor_config | {"auto_map": processor_map}),
        **{path.name: path for path in _with_imports([name.partition(".")[0] for name in classes])},
    }


def _with_imports(modules: list[str]) -> list[Path]:
    found: set[Path] = set()
    while modules:
        path = _MODELS / f"{modules.pop()}.py"
        if path not in found:
            found.add(path)
            modules += _SIBLING_IMPORT.findall(path.read_text(encoding="utf-8"))
    return sorted(found)


def json_bytes(value: dict[str, Any]) -> bytes:
    return (json.dumps(value, indent=2, sort_keys=True) + "\n").encode()
