"""What `pyiqa METRIC -t FOLDER --verbose` prints: a few lines of log, and then a Python dict for each metric."""

import ast
import re
from pathlib import Path

from ...data.tables.file_formats import reading
from ...models.errors import InputError
from ...text_encoding import read_text

_START = re.compile(r"^\{'[\w+.-]+': ", re.MULTILINE)
_BINARY_TABLES = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_pyiqa_output(path: Path) -> dict[str, list[tuple[str, float]]] | None:
    """Each metric's images with their scores, or None if this is another kind of file."""
    with path.open("rb") as file:
        if file.read(4) in _BINARY_TABLES:
            return None
    text = read_text(path)
    if not (start := _START.search(text)):
        return None
    with reading(path, "the output of pyiqa"):
        # Parsed and never run. `literal_eval` would refuse np.float64(0.5) and nan.
        printed = ast.parse(text[start.start() : text.rindex("}") + 1], mode="eval").body
        metrics = {
            # A full-reference metric writes "image | reference".
            metric: [(name.partition(" | ")[0], _number(value)) for name, value in _items(scores) if name != "mean"]
            for metric, scores in _items(printed)
        }
    if not any(metrics.values()):
        raise InputError(f"{path}: pyiqa printed only the mean; with --verbose it prints each image's score")
    return {metric: scores for metric, scores in metrics.items() if scores}


def _items(node: ast.expr) -> list[tuple[str, ast.expr]]:
    """Return a dict literal's items. A metric of a whole folder, such as FID, is a bare number and has none."""
    if not isinstance(node, ast.Dict):
        return []
    return [(ast.literal_eval(key), value) for key, value in zip(node.keys, node.values, strict=True) if key]


def _number(node: ast.expr) -> float:
    return float(ast.unparse(node.args[0] if isinstance(node, ast.Call) else node))
