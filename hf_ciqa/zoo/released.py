"""`liqe-mix` and `liqe-koniq`: the authors' weights, downloaded and converted once."""

import logging
import shlex
from pathlib import Path

from ..models.errors import InputError

REPOSITORY = "chaofengc/IQA-PyTorch-Weights"
RELEASED_FILES = {"liqe-mix": "liqe_mix.pt", "liqe-koniq": "liqe_koniq.pt"}
# Increment this when the conversion changes, so that older conversions are not reused.
_CACHE_VERSION = "v1"

logger = logging.getLogger(__name__)


def cache_folder(name: str) -> Path:
    """Where the converted checkpoint is, or would be: in Hugging Face's assets cache, which `HF_HOME` moves."""
    from huggingface_hub import constants

    return Path(constants.HF_ASSETS_CACHE, "hf-ciqa", "converted", _CACHE_VERSION, name)


def is_cached(name: str) -> bool:
    return (cache_folder(name) / "config.json").is_file()


def released_checkpoint(name: str) -> Path:
    """The converted checkpoint's folder. Once it is there, the network is never used."""
    folder = cache_folder(name)
    if is_cached(name):
        return folder
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder}: the cached {name} is incomplete; delete this folder and it is made again")
    file = _download(name)
    logger.warning("Converting %s, once, into %s. These weights are under their authors' terms.", file.name, folder)
    from ..convert.liqe import convert_liqe

    try:
        convert_liqe(file, folder, crops="pyiqa")
    except (InputError, OSError):
        if not is_cached(name):  # If it is cached now, another process converted it first.
            raise
    return folder


def _download(name: str) -> Path:
    from huggingface_hub import hf_hub_download, hf_hub_url

    file = RELEASED_FILES[name]
    try:
        return Path(hf_hub_download(REPOSITORY, file))
    except Exception as error:  # The Hub's client lets errors of many types through from its HTTP libraries.
        cause = error.strerror if isinstance(error, OSError) and error.strerror else type(error).__name__
        raise InputError(
            f"{name}: could not be downloaded ({cause}); fetch {hf_hub_url(REPOSITORY, file)} some other way, then run "
            f"`hf-ciqa convert liqe {file} --output {shlex.quote(str(cache_folder(name)))}`"
        ) from error
