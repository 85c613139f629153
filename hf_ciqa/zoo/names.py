"""Finds a model's files by its name, without importing torch or transformers."""

import difflib
import os
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import xxhash

from ..files import StrPath
from ..models.errors import InputError
from .checkpoints import HUB_ID, ZOO_NAMES, checkpoint, is_packed_folder
from .packed import CONFIGS
from .released import RELEASED_FILES, released_checkpoint
from .weights import weight_blocks

_NAMES = (*ZOO_NAMES, *RELEASED_FILES)


def resolve(model: StrPath) -> str:
    """Return a folder or Hub id for `from_pretrained`. A known name takes precedence over a folder of that name."""
    name = os.fspath(model)
    if name in RELEASED_FILES:
        return str(released_checkpoint(name))
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (never raises)
    # The first release's `checkpoint` gave the package's own folder, and programs may have kept that path.
    if name in ZOO_NAMES or is_packed_folder(path):
        return checkpoint(path.name)
    if name and path.is_dir():
        if not (path / "config.json").is_file():
            raise InputError(f"{path}: not a checkpoint: it has no config.json")
        return str(path)
    if path.is_file():
        is_ours = (path.parent / "config.json").is_file() and path.suffix in (".json", ".safetensors")
        advice = f"give {path.parent}" if is_ours else "`hf-ciqa convert` makes one from the authors' weights"
        raise InputError(f"{name}: a file, not a checkpoint's folder; {advice}")
    if HUB_ID.fullmatch(name):
        return name
    near = difflib.get_close_matches(name, _NAMES, n=1, cutoff=0.8)
    guess = f"; did you mean {near[0]}?" if near else ""
    raise InputError(f"{name}: neither a checkpoint's folder, a Hub id nor one of {', '.join(_NAMES)}{guess}")


def downloaded(model: StrPath) -> Path:
    """The folder with a model's configs and weights. From the Hub, only those are fetched."""
    source = resolve(model)
    if Path(source).is_dir():
        return Path(source)
    from huggingface_hub import snapshot_download

    try:
        return Path(snapshot_download(source, allow_patterns=[*CONFIGS, "model*.safetensors*"]))
    except Exception as error:  # The Hub's client lets errors of many types through from its HTTP libraries.
        raise InputError(f"{source}: no such folder, and no model of this id could be fetched from the Hub") from error


def scoring_digest(folder: Path, variants: Sequence[str]) -> str:
    """Hash everything that affects a score: the configs, the weights and `variants`, but not the folder's path."""
    digest = xxhash.xxh3_64(os.fsencode("\0".join(variants)))
    for block in chain(((folder / name).read_bytes() for name in CONFIGS), weight_blocks(folder)):
        digest.update(block)
    return digest.hexdigest()
