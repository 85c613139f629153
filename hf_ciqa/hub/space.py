"""The app as a Space. It carries the package and its checkpoints, so it depends on no other repository."""

import json
from importlib import metadata
from pathlib import Path

from huggingface_hub import SpaceCardData

from ..zoo.checkpoints import ZOO
from ..zoo.packed import CONFIGS
from .cards.model_card import TASK
from .repositories import Repository

SPACE_NAME = "hf-ciqa"
_PACKAGE = Path(__file__).parents[1]
_APP = """from pathlib import Path

from hf_ciqa.app.page import serve

NAMES = {names}

# A Space gives the address and the port in Gradio's environment variables.
serve({{name: str(Path(__file__).parent / "checkpoints" / name) for name in NAMES}})
"""


def space_repository(models: list[Repository], namespace: str, private: bool) -> Repository:
    files: dict[str, Path | bytes] = {
        "README.md": _card(models).encode(),
        "app.py": _APP.format(names=json.dumps([model.name for model in models])).encode(),
        "requirements.txt": "".join(f"{line}\n" for line in _requirements()).encode(),
    }
    for path in _PACKAGE.rglob("*"):
        is_checkpoint = path.is_relative_to(ZOO) and path.suffix != ".py"
        if path.is_file() and not is_checkpoint and "__pycache__" not in path.parts:
            files[path.relative_to(_PACKAGE.parent).as_posix()] = path
    for model in models:
        needed = {
            name: each
            for name, each in model.files.items()
            if name.startswith((*CONFIGS, "model")) and not name.endswith(".py")
        }
        files |= {f"checkpoints/{model.name}/{name}": each for name, each in needed.items()}
    notices = [f"It holds a copy of the weights of {', '.join(model.name for model in models)}."]
    return Repository(f"{namespace}/{SPACE_NAME}", "space", private, files, ("hf_ciqa/*", "checkpoints/*"), notices)


def _requirements() -> list[str]:
    """Return the package's requirements without extras. A Space installs Gradio by itself."""
    return [line for line in metadata.requires("hf-ciqa") or [] if "extra ==" not in line]


def _card(models: list[Repository]) -> str:
    try:
        gradio_version = metadata.version("gradio")
    except metadata.PackageNotFoundError:
        gradio_version = None
    data = SpaceCardData(
        title="Image quality",
        short_description="Rate pictures from 1 (bad) to 5 (excellent)",
        sdk="gradio",
        sdk_version=gradio_version,
        python_version="3.11",
        app_file="app.py",
        license="apache-2.0",
        models=[model.repo_id for model in models],
        tags=[TASK],
    )
    return (
        f"---\n{data.to_yaml()}\n---\n\n# Image quality\n\n"
        "Drop in pictures, choose a model, and see how it rates their quality from 1 (bad) to 5 (excellent).\n"
        "Each model's card gives its accuracy, its limits and the terms of its training data.\n"
    )
