"""A checkpoint as training writes it: the model, its processor, and what the strategy needs to go on."""

from pathlib import Path

import torch
from huggingface_hub import hf_hub_download
from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from ...models.errors import InputError, check_format_version
from ...quiet import without_weight_bars
from ...zoo.adapters import ADAPTERS
from ...zoo.names import resolve
from ..methods import Method
from .resuming import FORMAT_VERSION

_STATE = "strategy.safetensors"


def write_checkpoint(folder: Path, method: Method, state: dict[str, Tensor]) -> None:
    with without_weight_bars():
        method.save(folder)
    method.run.processor.save_pretrained(folder)
    if method.adapters:
        save_file(method.adapters, folder / ADAPTERS, {"format_version": str(FORMAT_VERSION)})
    if state:
        metadata = {"format_version": str(FORMAT_VERSION), "strategy": method.run.settings.strategy}
        save_file({name: each.cpu().contiguous() for name, each in state.items()}, folder / _STATE, metadata)


def read_state(folder: Path, strategy: str) -> dict[str, torch.Tensor]:
    """Empty where the checkpoint holds none, or another strategy's."""
    file = folder / _STATE
    if not file.is_file():
        return {}
    try:
        with safe_open(file, "pt") as stored:
            metadata = stored.metadata() or {}
            check_format_version(int(metadata.get("format_version", 0)), FORMAT_VERSION, file)
            names = stored.keys() if metadata.get("strategy") == strategy else ()
            return {name: stored.get_tensor(name) for name in names}
    except SafetensorError as error:
        raise InputError(f"{file}: truncated or damaged ({error})") from error


def starting_state(start: str, strategy: str) -> dict[str, torch.Tensor]:
    """`read_state` for a checkpoint's name, folder or Hub id."""
    source = resolve(start)
    if Path(source).is_dir():
        return read_state(Path(source), strategy)
    try:
        return read_state(Path(hf_hub_download(source, _STATE)).parent, strategy)
    except (OSError, EntryNotFoundError) as error:
        if isinstance(error, EntryNotFoundError) and not isinstance(error, LocalEntryNotFoundError):
            return {}
        raise InputError(f"{start}: {_STATE} could not be fetched from the Hub; try again, or name a folder") from error
