"""Pre-trained encoders that are too large for the wheel. Only the needed part of a file is downloaded, once."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..models.errors import InputError
from .cache_folder import in_cache
from .catalog import SIGLIP
from .weights import WEIGHTS, Stored, StoredTensor, digest_of, entries_in, read_blocks, read_layout

SIGLIP_REVISION = "75de2d55ec2d0b4efc50b3e9ad70dba96a7b2fa2"

logger = logging.getLogger(__name__)


class DownloadError(InputError):
    """A file could not be fetched. The message says how to get it another way."""


@dataclass(frozen=True)
class Download:
    """A file on the Hub, or only its tensors that start with `prefix`. `size` and `digest` describe that part."""

    title: str
    file: str
    size: int
    digest: str
    prefix: str = ""
    header_size: int = 0
    repository: str = SIGLIP
    revision: str = SIGLIP_REVISION


DOWNLOADS = {
    "siglip2-image": Download(
        "SigLIP 2's image tower", WEIGHTS, 371_536_896, "5ad6a59e5b1e49e90196639c7cfb3dd1", "vision_model.", 49_016
    ),
    "siglip2-text": Download(
        "SigLIP 2's text tower", WEIGHTS, 1_129_214_976, "ed871dd9c764921f2f55844dde51fbe3", "text_model.", 49_016
    ),
    "siglip2-tokenizer": Download(
        "SigLIP 2's tokenizer", "tokenizer.json", 34_363_039, "0b6fa35e6281d10c14c02c931baf5da2"
    ),
}


def downloaded_tensors(name: str) -> dict[str, Stored]:
    """A tower's tensors, without their prefix."""
    download = DOWNLOADS[name]
    path = _downloaded(name, lambda path: digest_of(each.read() for each in _tensors(path, download).values()))
    return _tensors(path, download)


def downloaded_file(name: str) -> Path:
    return _downloaded(name, lambda path: digest_of(read_blocks(path)))


def _downloaded(name: str, digest_at: Callable[[Path], str]) -> Path:
    """Return the copy in the Hub client's cache, or else our own. A complete copy is used without the network."""
    from filelock import FileLock
    from huggingface_hub import try_to_load_from_cache

    download = DOWNLOADS[name]

    def is_whole(path: Path) -> bool:
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            return digest_at(path) == download.digest
        return False

    def fill(root: Path) -> Path:
        path = root / f"{name}-{download.revision[:12]}.bin"
        if is_whole(path):
            return path
        theirs = try_to_load_from_cache(download.repository, download.file, revision=download.revision)
        if isinstance(theirs, str) and is_whole(Path(theirs)):
            return Path(theirs)
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not is_whole(path):  # Another process may have fetched it while this one waited.
                _fetch(download, path)
                if not is_whole(path):
                    path.unlink()
                    raise _failure(download, "what arrived is not the published file")
        return path

    return in_cache("downloads", fill, download.repository, download.title)


def _header_file(path: Path) -> Path:
    return path.with_suffix(".header")


def _entries(path: Path, download: Download) -> dict[str, dict]:
    entries = entries_in(_header_file(path).read_text(encoding="utf-8"))
    return {name: each for name, each in entries.items() if name.startswith(download.prefix)}


def _tensors(path: Path, download: Download) -> dict[str, Stored]:
    """Read the tensors from the whole file, or from a downloaded byte range and the header saved beside it."""
    if path.name == download.file:
        tensors = {name: each for name, each in read_layout(path)[1].items() if name.startswith(download.prefix)}
    else:
        tensors, start = {}, 0
        for name, entry in _entries(path, download).items():
            size = entry["data_offsets"][1] - entry["data_offsets"][0]
            tensors[name] = StoredTensor(entry["dtype"], tuple(entry["shape"]), path, start, size)
            start += size
    return {name.removeprefix(download.prefix): each for name, each in tensors.items()}


def _fetch(download: Download, path: Path) -> None:
    from huggingface_hub import constants, hf_hub_url
    from tqdm.auto import tqdm

    from ..resumable_http import fetch

    if constants.HF_HUB_OFFLINE:
        raise _failure(download, "HF_HUB_OFFLINE is set")
    url, start = hf_hub_url(download.repository, download.file, revision=download.revision), 0
    try:
        if download.prefix:
            fetch(url, _header_file(path), span=range(8, 8 + download.header_size))
            start = 8 + download.header_size + next(iter(_entries(path, download).values()))["data_offsets"][0]
        logger.warning("Downloading %s (%s), once, into %s.", download.title, _megabytes(download), path.parent)
        is_hidden = bool(constants.HF_HUB_DISABLE_PROGRESS_BARS)
        with tqdm(total=download.size, unit="B", unit_scale=True, mininterval=0.5, disable=is_hidden) as bar:
            fetch(url, path, lambda _, done, __: bar.update(done - bar.n), span=range(start, start + download.size))
    except InputError as error:
        raise _failure(download, str(error).removeprefix(f"{url}: ")) from error
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration) as error:
        raise _failure(download, "what arrived is not the published file") from error


def _megabytes(download: Download) -> str:
    return f"{download.size / 1e6:,.0f} MB"


def _failure(download: Download, cause: str) -> DownloadError:
    return DownloadError(
        f"{download.repository}: {download.title} ({_megabytes(download)}) could not be fetched: {cause}. To get it "
        "another way, run "
        f"`hf download {download.repository} {download.file} --revision {download.revision}` where there is a "
        "network, and copy that machine's Hugging Face cache to this one"
    )
