"""Processes exchange features by their images' keys, so all of them must have the same data and the same output."""

from collections.abc import Iterable
from pathlib import Path

from accelerate import Accelerator
from accelerate.utils import broadcast_object_list, gather_object

from ...models.errors import InputError
from ..inputs.tasks import RatedSet

_Listing = list[tuple[str, str, str]]  # each image's name, key and labels


def require_same_data(sets: Iterable[RatedSet], accelerator: Accelerator) -> None:
    """Raise in every process if any has other data than the main one. The error names the first difference."""
    if accelerator.num_processes == 1:
        return
    own = {
        f"{each.name} ({part})": [
            (e.name, e.key, repr((e.rating, e.spread, e.distortion, e.scenes))) for e in images.examples
        ]
        for each in sets
        for part, images in each.parts.items()
    }
    main = broadcast_object_list([own])[0]
    differences = (
        f"{name}: process {accelerator.process_index} {difference}; give every machine the same copy of the data"
        for name in main | own
        if (difference := _difference(main.get(name, []), own.get(name, [])))
    )
    for message in filter(None, gather_object([next(differences, None)])):
        raise InputError(message)


def _difference(main: _Listing, own: _Listing) -> str | None:
    if len(main) != len(own):
        return f"has {len(own):,} images where process 0 has {len(main):,}"
    for theirs, ours in zip(main, own, strict=True):
        if theirs[1] != ours[1]:
            return f"has another picture than process 0 in place of {theirs[0]}"
        if theirs[2] != ours[2]:
            return f"has other labels than process 0 for {theirs[0]}"
    return None


def require_shared(file: Path) -> None:
    """Raise unless every process can see `file`, which the main process has written."""
    seen = gather_object([file.is_file()])
    if not all(seen):
        raise InputError(f"{file.parent}: process {seen.index(False)} cannot see it; machines must share this folder")
