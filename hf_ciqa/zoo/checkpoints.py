"""The checkpoints that ship inside the package."""

from pathlib import Path

from ..models.errors import InputError

ZOO = Path(__file__).parent
ZOO_NAMES = ("liqe-r18", "lwf-kg-r18", "liqa-r18", "sfuda-r18")
DEFAULT_MODEL = "liqe-r18"


def checkpoint(name: str = DEFAULT_MODEL) -> str:
    """The folder of a shipped checkpoint, for `from_pretrained`."""
    if name not in ZOO_NAMES:
        raise InputError(f"{name}: no such checkpoint in the zoo, which holds {', '.join(ZOO_NAMES)}")
    return str(ZOO / name)
