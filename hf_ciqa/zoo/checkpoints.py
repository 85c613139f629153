"""The checkpoints that ship inside the package."""

import re
from pathlib import Path

from ..models.errors import InputError
from .cache import is_unpacked, unpacked
from .catalog import ZOO_ENTRIES
from .packed import read_packed

ZOO = Path(__file__).parent
ZOO_NAMES = tuple(ZOO_ENTRIES)
OFFLINE_NAMES = tuple(name for name, entry in ZOO_ENTRIES.items() if not entry.download)
DEFAULT_MODEL = "liqe-small"
DEFAULT_LEARNER = "lwf-kg-dino"  # what `learn` and `rate` start from
HUB_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)


def checkpoint(name: str = DEFAULT_MODEL) -> str:
    """Return the path of a folder with a shipped checkpoint, for `from_pretrained`.

    The folder is in Hugging Face's cache (see `HF_HOME`), or else in a private temporary folder. Each call restores any
    of its files that changed, so copy it before you edit them. The first call for `liqe-base` downloads its backbone.
    """
    return str(unpacked(read_packed(packed_folder(name))))


def packed_folder(name: str) -> Path:
    """Where the package keeps a checkpoint. Its JSON files and its plot can be read there, but not its weights."""
    if name not in ZOO_NAMES:
        raise InputError(f"{name}: no such checkpoint in the zoo, which holds {', '.join(ZOO_NAMES)}")
    return ZOO / name


def is_packed_folder(path: Path) -> bool:
    return path.name in ZOO_NAMES and path.resolve() == packed_folder(path.name).resolve()


def zoo_name_of(folder: Path) -> str | None:
    """Return the name of the shipped checkpoint in this folder, packed or unpacked, or None for any other folder."""
    path = folder.resolve()
    if path.name in ZOO_NAMES and (is_packed_folder(path) or is_unpacked(path, read_packed(packed_folder(path.name)))):
        return path.name
    return None
