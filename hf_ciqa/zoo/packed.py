"""A checkpoint as the zoo stores it: without the tensors that are stored elsewhere.

Its folder has the small files as they are, `own.safetensors`, and `packed.json`. That holds the header of the whole
`model.safetensors`, its digest, and under `shared` for each source the tensors' names here and there.

In format 1 a source is a shared backbone. In format 2 it may also be the network that this one was tuned from, and
`own.safetensors` then holds the LoRA adapters that are merged into its tensors.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import xxhash

from ..models.errors import InputError, check_format_version
from .adapters import derived
from .downloads import DOWNLOADS, DownloadError, downloaded_tensors
from .weights import Stored, digest_of, entries_in, file_blocks, read_layout

FORMAT_VERSION = 2
MANIFEST = "packed.json"
OWN = "own.safetensors"
BACKBONES = "backbones"
CONFIGS = ("config.json", "preprocessor_config.json")
SMALL_FILES = (*CONFIGS, "results.json", "plot.png", "limits.json")


def backbone_file(zoo: Path, name: str) -> Path:
    return zoo / BACKBONES / f"{name}.safetensors"


def source_tensors(zoo: Path, name: str) -> dict[str, Stored]:
    """Return the tensors of a shared backbone, another packed checkpoint or a downloaded encoder."""
    if name in DOWNLOADS:
        return downloaded_tensors(name)
    if (zoo / name / MANIFEST).exists():
        return read_packed(zoo / name).tensors()
    return read_layout(backbone_file(zoo, name))[1]


@dataclass(frozen=True)
class Packed:
    folder: Path
    small_files: dict[str, bytes]
    header: str
    digest: str
    shared: dict[str, dict[str, str]]
    #: The `weights.measurement_digest` of the unpacked weights. Format 2 stores it, so that a card needs no download.
    measurement_digest: str | None = None

    @property
    def version(self) -> str:
        """A digest that changes with any byte of the checkpoint."""
        parts = (name.encode() + content for name, content in self.small_files.items())
        return digest_of([self.digest.encode(), *parts])[:16]

    def tensors(self) -> dict[str, Stored]:
        """Return the tensors of `model.safetensors`, in file order."""
        own, entries = read_layout(self.folder / OWN)[1], entries_in(self.header)
        tensors = dict(own)
        for source, names in self.shared.items():
            stored = source_tensors(self.folder.parent, source)
            tensors |= {name: derived(name, stored[key], entries[name]["dtype"], own) for name, key in names.items()}
        return {name: tensors[name] for name in entries}

    def weight_blocks(self) -> Iterator[bytes]:
        """Yield the bytes of `model.safetensors`, and raise at the end if their digest is wrong."""
        try:
            # Not a generator, so that any download finishes before the caller opens its output file.
            return self._checked(file_blocks(self.header, self.tensors()))
        except DownloadError:
            raise
        except (OSError, ValueError, KeyError) as error:
            raise _damaged(self.folder) from error

    def _checked(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        digest = xxhash.xxh3_128()
        try:
            for block in blocks:
                digest.update(block)
                yield block
        except (OSError, ValueError) as error:
            raise _damaged(self.folder) from error
        if digest.hexdigest() != self.digest:
            raise _damaged(self.folder)


def read_packed(folder: Path) -> Packed:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        check_format_version(manifest["format_version"], FORMAT_VERSION, folder / MANIFEST)
        names = [name for name in SMALL_FILES if name in CONFIGS or (folder / name).exists()]
        small_files = {name: (folder / name).read_bytes() for name in names}
        return Packed(
            folder, small_files, manifest["header"], manifest["xxh3_128"], manifest["shared"], manifest.get("weights")
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(folder) from error


def _damaged(folder: Path) -> InputError:
    return InputError(f"{folder}: this checkpoint is missing from the installation, or damaged; install hf-ciqa again")
