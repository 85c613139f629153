"""The LIQE authors' split files, which also hold the only scene labels."""

from pathlib import Path, PurePosixPath

from ...models.errors import InputError
from ..file_finder import Finder, fold
from ..rated_rows import Row
from .catalog import CATALOG

LIQE_SETS = ("live", "csiq", "bid", "clive", "koniq10k", "kadid10k")
SPLIT_COUNT = 10
FILE_PARTS = {"train": "train", "validation": "val", "test": "test"}


def split_file(name: str, split_index: int, part: str) -> str:
    """Where a split file lies in the authors' `IQA_Database` folder."""
    return f"{CATALOG[name].folders[0]}/splits2/{split_index}/{name}_{FILE_PARTS[part]}_clip.txt"


def apply_liqe_split(name: str, rows: list[Row], folder: Path, split_index: int) -> None:
    """Give each row its part and scenes, and a distortion where the set has none of its own."""

    def key(path: str) -> str:
        # Only LIVE repeats file names; KonIQ's come in two sizes, and copies of CSIQ differ in their folders.
        return fold(path if name == "live" else PurePosixPath(path).name)

    if split_index > SPLIT_COUNT:
        raise InputError(f"--split-index {split_index}: the LIQE authors made splits 1 to {SPLIT_COUNT}")
    finder = Finder(folder)
    waiting = {key(row.name): row for row in rows}
    for part in FILE_PARTS:
        relative = split_file(name, split_index, part)
        file = finder.first(relative, f"IQA_Database/{relative}", relative.partition("/")[2])
        if file is None:
            raise InputError(f"{folder}: {relative} is missing; `hf-ciqa datasets download liqe-splits` gets it")
        for number, line in enumerate(file.read_text(encoding="utf-8-sig", errors="replace").splitlines(), 1):
            if not line.strip():
                continue
            fields = [field.strip() for field in line.split("\t")]
            if len(fields) < 4:
                raise InputError(f"{file}, row {number}: expected a path, a score, a distortion and scenes")
            row = waiting.pop(key(fields[0]), None)
            if row is None:
                raise InputError(f"{file}, row {number}: {fields[0]} is listed twice, or is no image of {name}")
            row.part = part
            row.distortion = row.distortion or fields[2]
            row.scenes = tuple(scene for scene in fields[3:] if scene and scene != "invalid")
    if waiting:
        example = next(iter(waiting.values())).name
        raise InputError(
            f"{folder}: split {split_index} leaves out {len(waiting):,} images of {name}, such as {example}"
        )
