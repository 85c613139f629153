"""The packages of the `onnx` extra."""

from importlib.util import find_spec

from ...models.errors import InputError


def require_packages(user: str, *names: str) -> None:
    if missing := [name for name in names if find_spec(name) is None]:
        raise InputError(f"{user} needs {', '.join(missing)}: install hf-ciqa with its onnx extra, as in `.[onnx]`")
