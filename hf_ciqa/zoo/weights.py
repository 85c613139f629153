"""A checkpoint's weights as bytes, in one file or in shards, read without torch.

The safetensors library exposes neither a tensor's offset nor the raw header, and a byte-exact copy needs both.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import xxhash
from safetensors import SafetensorError, safe_open

from ..models.errors import InputError

WEIGHTS = "model.safetensors"
INDEX = f"{WEIGHTS}.index.json"
_SHARD = re.compile(r"model[\w.-]*\.safetensors")
_BLOCK = 2**20
# The order in which safetensors writes tensors, which keeps each aligned.
_DTYPES = ("U64", "I64", "F64", "F32", "U32", "I32", "BF16", "F16", "U16", "I16", "I8", "U8", "BOOL")


class Stored(Protocol):
    """A tensor whose bytes are read or computed when they are asked for."""

    @property
    def dtype(self) -> str: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def size(self) -> int: ...
    def read(self) -> bytes: ...


@dataclass(frozen=True)
class StoredTensor:
    dtype: str
    shape: tuple[int, ...]
    file: Path
    start: int
    size: int

    def read(self) -> bytes:
        with self.file.open("rb") as file:
            file.seek(self.start)
            return file.read(self.size)


def weight_files(folder: Path) -> list[Path]:
    """Return the files that transformers loads: the single weights file, or the shards that the index lists."""
    if (folder / WEIGHTS).is_file():
        return [folder / WEIGHTS]
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder}: not a whole checkpoint: {WEIGHTS} is missing")
    try:
        index = json.loads((folder / INDEX).read_bytes())
        names = sorted(set(index["weight_map"].values()))
        is_valid = names and isinstance(index["metadata"], dict) and all(map(_SHARD.fullmatch, names))
    except (ValueError, KeyError, TypeError, AttributeError):
        is_valid = False
    if not is_valid:
        raise InputError(f"{folder / INDEX}: damaged, or lists other files than the model's shards")
    for name in names:
        if not (folder / name).is_file():
            raise InputError(f"{folder}: not a whole checkpoint: the shard {name} is missing")
    return [folder / name for name in names]


def read_layout(path: Path) -> tuple[str, dict[str, Stored]]:
    """A file's header as written, and its tensors in the order of their bytes."""
    with path.open("rb") as file:
        try:
            with safe_open(path, framework="numpy"):
                header = file.read(int.from_bytes(file.read(8), "little"))
        except SafetensorError as error:
            raise InputError(f"{path}: truncated or damaged ({error})") from None
    tensors: dict[str, Stored] = {
        name: StoredTensor(entry["dtype"], tuple(entry["shape"]), path, 8 + len(header) + start, end - start)
        for name, entry in entries_in(header.decode()).items()
        for start, end in [entry["data_offsets"]]
    }
    return header.decode(), tensors


def entries_in(header: str) -> dict[str, dict]:
    entries = {name: entry for name, entry in json.loads(header).items() if name != "__metadata__"}
    return dict(sorted(entries.items(), key=lambda item: item[1]["data_offsets"]))


def new_layout(tensors: Mapping[str, Stored], metadata: dict | None) -> tuple[str, dict[str, Stored]]:
    """The header and the order that safetensors would give these tensors."""
    ranks = {dtype: rank for rank, dtype in enumerate(_DTYPES)}
    ordered = dict(sorted(tensors.items(), key=lambda item: (ranks.get(item[1].dtype, len(ranks)), item[0])))
    entries, end = {"__metadata__": metadata} if metadata else {}, 0
    for name, each in ordered.items():
        entries[name] = {"dtype": each.dtype, "shape": each.shape, "data_offsets": [end, end + each.size]}
        end += each.size
    header = json.dumps(entries, separators=(",", ":"))
    return header + " " * (-len(header) % 8), ordered


def whole_layout(folder: Path) -> tuple[str, dict[str, Stored]]:
    """Return the header and tensors that the checkpoint has, or would have, as a single file."""
    layouts = {path.name: read_layout(path) for path in weight_files(folder)}
    if WEIGHTS in layouts:
        return layouts[WEIGHTS]
    headers, parts = zip(*layouts.values(), strict=True)
    tensors = {name: each for part in parts for name, each in part.items()}
    return new_layout(tensors, json.loads(headers[0]).get("__metadata__"))


def file_blocks(header: str, tensors: Mapping[str, Stored]) -> Iterator[bytes]:
    """The bytes of a file with this layout."""
    yield len(header.encode()).to_bytes(8, "little") + header.encode()
    yield from (each.read() for each in tensors.values())


def digest_of(blocks: Iterable[bytes]) -> str:
    digest = xxhash.xxh3_128()
    for block in blocks:
        digest.update(block)
    return digest.hexdigest()


def measurement_digest(blocks: Iterable[bytes]) -> str:
    """The digest that limits.json stores to identify the weights that it was measured with."""
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(block)
    return hashlib.sha256(digest.digest()).hexdigest()[:16]


def read_blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            yield block


def write_blocks(path: Path, blocks: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(blocks)


def weight_blocks(folder: Path) -> Iterator[bytes]:
    """Yield the weights' bytes for hashing. They do not depend on how the checkpoint is sharded."""
    return read_blocks(folder / WEIGHTS) if (folder / WEIGHTS).is_file() else file_blocks(*whole_layout(folder))
