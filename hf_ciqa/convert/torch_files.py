"""Other people's `torch.save` files, read without running anything in them."""

import pickle
import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ..files import StrPath
from ..models.errors import InputError

Tensors = dict[str, Tensor]

# Training checkpoints keep their logs beside the weights, as NumPy values and pandas tables.
_LOG_TYPES = (
    "builtins.slice",
    "numpy.dtype",
    "numpy.ndarray",
    *(f"numpy.{core}.multiarray.{name}" for core in ("core", "_core") for name in ("scalar", "_reconstruct")),
    *(f"pandas.{name}" for name in ("DataFrame", "Index", "RangeIndex", "Series", "StringDtype")),
    "pandas._libs.arrays.__pyx_unpickle_NDArrayBacked",
    "pandas._libs.internals._unpickle_block",
    "pandas.arrays.ArrowStringArray",
    "pandas.arrays.StringArray",
    "pandas.core.frame.DataFrame",
    "pandas.core.indexes.base.Index",
    "pandas.core.indexes.base._new_Index",
    "pandas.core.indexes.numeric.Int64Index",
    "pandas.core.indexes.range.RangeIndex",
    "pandas.core.internals.blocks.new_block",
    "pandas.core.internals.managers.BlockManager",
    "pandas.core.internals.managers.SingleBlockManager",
    "pandas.core.series.Series",
    "functools.partial",
    "pyarrow.lib._restore_array",
    "pyarrow.lib.py_buffer",
    "pyarrow.lib.type_for_alias",
)
_WEIGHT_KEYS = ("params", "model_state_dict", "state_dict")


class _Skipped:
    """Takes the place of each of `_LOG_TYPES`, so that not even their code runs."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass


def read_torch_file(path: StrPath) -> Any:
    """What a file holds, on the CPU, with placeholders for NumPy and pandas values."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: {'is a folder, not a weights file' if path.is_dir() else 'no such file'}")
    if cause := _other_kind_of_file(path):
        raise InputError(f"{path}: {cause}")
    try:
        with torch.serialization.safe_globals([(_Skipped, name) for name in _LOG_TYPES]), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Mapped, so that an optimiser's state, twice the size of the weights, is never read.
            return torch.load(path, map_location="cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except Exception as error:  # Damaged bytes raise nearly every built-in kind.
        named = re.search(r"GLOBAL ([\w.]+)", str(error))
        if isinstance(error, pickle.UnpicklingError) and named:
            raise InputError(
                f"{path}: holds a pickled {named[1]}, and pickled code is never run; save the state dict alone"
            ) from error
        raise InputError(f"{path}: truncated, damaged or not written by torch.save") from error


def _other_kind_of_file(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(64)
    if not start:
        return "the file is empty"
    if start.lstrip().startswith(b"<"):
        return "a web page, not weights; the download gave a notice or a sign-in page"
    if start.startswith(b"version https://git-lfs"):
        return "a Git LFS pointer, not weights; run `git lfs pull`"
    if start[8:10] == b'{"':
        return "a safetensors file, not a torch.save file; a converted checkpoint's folder goes straight to --model"
    if zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                if any(name.endswith("/constants.pkl") for name in archive.namelist()):
                    return "a TorchScript program, as OpenAI's plain CLIP is, and not a state dict"
        except zipfile.BadZipFile:
            return "truncated or damaged"
    return None


def state_dict_in(content: Any, path: StrPath) -> Tensors:
    """The weights in a bare state dict or a training checkpoint, without DataParallel's prefix."""
    if isinstance(content, Mapping):
        content = next((content[key] for key in _WEIGHT_KEYS if isinstance(content.get(key), Mapping)), content)
        tensors = {str(name).removeprefix("module."): each for name, each in content.items() if torch.is_tensor(each)}
        if tensors:
            return tensors
    raise InputError(f"{path}: holds no state dict, neither bare nor under {', '.join(_WEIGHT_KEYS)}")


def under(prefix: str, tensors: Tensors) -> Tensors:
    return {name.removeprefix(prefix): each for name, each in tensors.items() if name.startswith(prefix)}


def fill(module: nn.Module, tensors: Tensors, path: StrPath, kind: str) -> None:
    """Copy weights into a module, in its precision. They must be exactly its own, and finite."""
    # Files from before torch 0.4.1 have no step counts, and nothing reads them.
    wanted, given = (
        {name: each for name, each in state.items() if not name.endswith("num_batches_tracked")}
        for state in (module.state_dict(), tensors)
    )
    faults = {
        "missing": [name for name in wanted if name not in given],
        "of the wrong shape": [name for name in wanted if name in given and given[name].shape != wanted[name].shape],
        "unknown": [name for name in given if name not in wanted],
        "not finite": [name for name, each in given.items() if not each.isfinite().all()],
    }
    for fault, names in faults.items():
        if names:
            raise InputError(f"{path}: not a whole {kind}; tensors {fault}: {len(names)}, such as {names[0]}")
    module.load_state_dict(given, strict=False)
