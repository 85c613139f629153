"""Pack a trained checkpoint into the zoo: `python -m hf_ciqa.zoo.pack NAME FOLDER`."""

import argparse
import re
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from ..files import replacing, write_json
from ..models.errors import InputError
from . import checkpoints
from .adapters import ADAPTERS, adapter_names, derived
from .packed import (
    BACKBONES,
    CONFIGS,
    FORMAT_VERSION,
    MANIFEST,
    OWN,
    SMALL_FILES,
    backbone_file,
    read_packed,
    source_tensors,
)
from .weights import (
    Stored,
    digest_of,
    file_blocks,
    measurement_digest,
    new_layout,
    read_layout,
    whole_layout,
    write_blocks,
)

Tensors = dict[str, Stored]
Content = tuple[str, tuple[int, ...], str]
_NAME = re.compile(r"[a-z0-9]+(-[a-z0-9]+)*")
_METADATA = {"format_version": "1"}


def pack(
    name: str, source: Path, zoo: Path, new_backbones: Mapping[str, str], bases: Mapping[str, str] | None = None
) -> dict[str, int]:
    """Pack a checkpoint, and return how many of its bytes each file stores.

    `new_backbones` maps each backbone to be stored, and `bases` each network that it was tuned from, to a key prefix.
    """
    target = zoo / name
    for each in (name, *new_backbones):
        if not _NAME.fullmatch(each) or each == BACKBONES:
            raise InputError(f"{each}: cannot be a name in the zoo; use small letters, digits and hyphens")
    if target.exists() and not (target / MANIFEST).exists():
        raise InputError(f"{target}: exists, and is no packed checkpoint")
    for each in CONFIGS:
        if not (source / each).is_file():
            raise InputError(f"{source}: not a whole checkpoint: {each} is missing")
    header, tensors = whole_layout(source)
    contents = {key: _content(each) for key, each in tensors.items()}
    backbones = {path.stem: read_layout(path)[1] for path in sorted((zoo / BACKBONES).glob("[!.]*.safetensors"))}
    added = {each: _new_backbone(each, prefix, tensors, backbones, source) for each, prefix in new_backbones.items()}
    added = {each: found for each, found in added.items() if each not in backbones}
    shared = _shared(contents, backbones | added)
    own = {key: each for key, each in tensors.items() if not any(key in keys for keys in shared.values())}
    sizes = {f"{BACKBONES}/{each}": sum(tensors[key].size for key in keys) for each, keys in shared.items()}
    adapters = read_layout(source / ADAPTERS)[1] if bases and (source / ADAPTERS).exists() else {}
    for base, prefix in (bases or {}).items():
        shared[base] = _inherited(own, source_tensors(zoo, base), prefix, adapters)
        sizes[base] = sum(own.pop(key).size for key in shared[base])
        own |= {each: adapters[each] for key in shared[base] for each in adapter_names(key) if each in adapters}
    if unused := sorted(adapters.keys() - own.keys()):
        raise InputError(f"{source / ADAPTERS}: {unused[0]} does not lead from the base to these weights")

    with ExitStack() as undo, tempfile.TemporaryDirectory(dir=zoo, prefix=".partial-") as scratch:
        for backbone, found in added.items():
            undo.callback(backbone_file(zoo, backbone).unlink, missing_ok=True)
            _write(backbone_file(zoo, backbone), found)
        # Beside the backbones, so that it can be read back before it takes its place.
        draft = Path(f"{scratch}-{name}")
        undo.callback(shutil.rmtree, draft, ignore_errors=True)
        _write(draft / OWN, own)
        digest = digest_of(file_blocks(header, tensors))
        manifest = {
            "format_version": FORMAT_VERSION if bases else 1,
            "xxh3_128": digest,
            "shared": shared,
            "header": header,
        }
        if bases:
            manifest["weights"] = measurement_digest(file_blocks(header, tensors))
        write_json(draft / MANIFEST, manifest)
        # limits.json is written after packing and records its weights' digest, so an existing one can be kept.
        for file in (target / "limits.json", *(source / each for each in SMALL_FILES)):
            if file.is_file():
                shutil.copyfile(file, draft / file.name)
        digest_of(read_packed(draft).weight_blocks())
        if target.exists():
            target.rename(Path(scratch, name))
        draft.rename(target)
        undo.pop_all()
    return sizes | {f"{name}/{OWN}": sum(each.size for each in own.values())}


def _content(tensor: Stored) -> Content:
    return tensor.dtype, tensor.shape, digest_of([tensor.read()])


def _new_backbone(name: str, prefix: str, tensors: Tensors, stored: dict[str, Tensors], source: Path) -> Tensors:
    prefix = prefix.rstrip(".") + "."
    found = {key.removeprefix(prefix): each for key, each in tensors.items() if key.startswith(prefix)}
    if not found:
        raise InputError(f"{source}: no tensor's name starts with {prefix}")
    if name in stored and not set(map(_content, found.values())) <= set(map(_content, stored[name].values())):
        raise InputError(f"{name}: this backbone is stored with other values, which checkpoints rely on; rename yours")
    return found


def _shared(contents: Mapping[str, Content], backbones: dict[str, Tensors]) -> dict[str, dict[str, str]]:
    """For each backbone, map the names of the checkpoint's tensors to those of its identical tensors."""
    places = {_content(each): (name, key) for name, tensors in backbones.items() for key, each in tensors.items()}
    shared: dict[str, dict[str, str]] = {}
    for key, content in contents.items():
        if content in places:
            backbone, there = places[content]
            shared.setdefault(backbone, {})[key] = there
    return shared


def _inherited(tensors: Tensors, base: Tensors, prefix: str, adapters: Tensors) -> dict[str, str]:
    """Map the tensors that the base and the adapters reproduce exactly to their names in the base."""
    names = {prefix + there: there for there in base if prefix + there in tensors}
    return {
        key: there
        for key, there in names.items()
        if _content(derived(key, base[there], tensors[key].dtype, adapters)) == _content(tensors[key])
    }


def _write(path: Path, tensors: Tensors) -> None:
    with replacing(path) as draft:
        write_blocks(draft, file_blocks(*new_layout(tensors, _METADATA)))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m hf_ciqa.zoo.pack", description=__doc__)
    parser.add_argument("name", help="its name in the zoo; a checkpoint of this name is replaced")
    parser.add_argument("folder", type=Path, help="the trained checkpoint")
    parser.add_argument(
        "--backbone",
        action="append",
        default=[],
        metavar="NAME=PREFIX",
        help="store the tensors under this key prefix as a backbone that later checkpoints share",
    )
    parser.add_argument(
        "--base",
        action="append",
        default=[],
        metavar="NAME[=PREFIX]",
        help=f"a network that it was tuned from: only {ADAPTERS} and the other tensors that changed are stored",
    )
    given = parser.parse_args(arguments)
    bases = {name: prefix and f"{prefix.rstrip('.')}." for name, _, prefix in (b.partition("=") for b in given.base)}
    if not all("=" in each for each in given.backbone):
        parser.error("--backbone takes NAME=PREFIX, such as dinov2-small=visual.trunk")
    zoo = checkpoints.ZOO
    try:
        sizes = pack(given.name, given.folder, zoo, dict(each.split("=", 1) for each in given.backbone), bases)
    except (InputError, OSError) as error:
        raise SystemExit(f"error: {error}") from None
    for file, size in sizes.items():
        print(f"{size / 1e6:6.1f} MB in {file}")
    print(f"The zoo's weights take {sum(each.stat().st_size for each in zoo.glob('*/*.safetensors')) / 2**20:.1f} MiB.")
    if given.name not in checkpoints.ZOO_NAMES:
        print(f"Give {given.name} an entry in {zoo / 'catalog.py'}.")


if __name__ == "__main__":
    main()
