"""Works out what kind of source `--data` names, and lists its rows."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import datasets

from ..models.errors import InputError
from .file_finder import Finder
from .from_dataset import has_our_columns, list_foreign, list_ours, name_parts
from .provenance import origin_of
from .published.catalog import CATALOG
from .published.find_folder import data_root, find_folder, name_hint, published_name, require_folder
from .published.readers import read_published
from .rated_rows import PART_SPELLINGS, Source
from .tables.file_formats import SUFFIXES, reading
from .tables.images import Places
from .tables.options import TableOptions
from .tables.read import read_part_tables, read_table

_METADATA = [f"metadata{suffix}" for suffix in (".csv", ".tsv", ".jsonl", ".parquet", ".xlsx", ".xls")]
_HUB_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*")


def open_source(source: Any, root: Path | None, options: TableOptions) -> Source:
    if isinstance(source, datasets.Dataset | Mapping):
        return _stored(source, "dataset", "the dataset", _from_root(root), options)
    if not isinstance(source, str | PathLike):
        raise InputError(f"rated images are a name, a path, a Dataset or a DatasetDict, not {type(source).__name__}")
    if isinstance(source, str) and not source.strip():
        raise InputError("--data is empty; give a table, or a name from `hf-ciqa datasets`")
    path = Path(source).expanduser()
    name = published_name(str(source))
    # A local folder of ratings that is named like a published dataset is used only if that dataset is not found.
    if name and not (path.is_dir() and _holds_ratings(path) and not find_folder(name, data_root(root))):
        return _published(name, require_folder(name, data_root(root)), options)
    path = next((place for place in (path, data_root(root) / path) if place.exists()), path)
    if path.is_dir():
        return _folder(path, root, options)
    if path.exists():
        return _file(path, path.name, root, options)
    if path.suffix.lower() in SUFFIXES:
        raise InputError(f"{source}: no such file")
    if isinstance(source, str) and _HUB_ID.fullmatch(source) and not path.parent.is_dir():
        with reading(source, "a dataset on the Hub, and is no file or folder here"):
            data = datasets.load_dataset(source)
        return _stored(data, source, source, _from_root(root), options)
    raise InputError(f"{source}: is no file, folder or published set; {name_hint(str(source))}")


def _from_root(root: Path | None) -> Places:
    """Search only an explicit root, since the published datasets under HF_CIQA_DATA also have files like 1.jpg."""
    return Places({data_root(root): "--root" if root else "the data folder"}, root)


def _published(name: str, folder: Path, options: TableOptions) -> Source:
    listing = read_published(name, folder)
    agreeing = "--lower-is-better" if listing.scale.best < listing.scale.worst else "--higher-is-better"
    if others := [flag for flag in options.flags() if flag != agreeing]:
        raise InputError(
            f"{others[0]} is for tables; the columns and scale of {name} are known ({CATALOG[name].scale})"
        )
    return Source(name, str(folder), listing, [f"--data {name}"], published=True)


def _flags(name: str, options: TableOptions) -> list[str]:
    return [f"--data {shlex.quote(name)}", *options.flags()]


def _file(path: Path, name: str, root: Path | None, options: TableOptions) -> Source:
    if path.suffix.lower() == ".parquet":
        import pyarrow.parquet as pq

        with reading(path, "Parquet"):
            if datasets.Image() in datasets.Features.from_arrow_schema(pq.read_schema(path)).values():
                data = datasets.Dataset.from_parquet(str(path))
                return _stored(data, name, str(path), Places.around(path, root), options)
    return Source(name, str(path), read_table(path, root, options), _flags(name, options))


def _part_tables(folder: Path) -> dict[Path, str]:
    files = Finder(folder)
    found = ((files.first(*(f"{side}/{name}" for name in _METADATA)), part) for side, part in PART_SPELLINGS.items())
    return {table: part for table, part in found if table}


def _has_shards(folder: Path) -> bool:
    return any(any(folder.glob(pattern)) for pattern in ("*.parquet", "data/*.parquet"))


def _holds_ratings(folder: Path) -> bool:
    return bool(Finder(folder).first(*_METADATA) or _part_tables(folder) or _has_shards(folder))


def _folder(folder: Path, root: Path | None, options: TableOptions) -> Source:
    name, files = folder.resolve().name, Finder(folder)
    # A user's folder that is called "live" must not get LIVE's credit, terms or overlap warnings.
    name += "/" if published_name(name) else ""
    if table := files.first(*_METADATA):
        return _file(table, name, root, options)
    if tables := _part_tables(folder):
        return Source(name, str(folder), read_part_tables(tables, options), _flags(name, options))
    saved = files.first("dataset_dict.json", "state.json")
    if saved or _has_shards(folder):
        with reading(folder, "a dataset"):
            data = (datasets.load_from_disk if saved else datasets.load_dataset)(str(folder.absolute()))
        return _stored(data, name, str(folder), Places.around(folder / "data", root), options)
    sets = {known: found for known in CATALOG if (found := find_folder(known, folder.absolute()))}
    if len(sets) == 1:
        return _published(*sets.popitem(), options)
    if sets:
        raise InputError(f"{folder}: holds {', '.join(sets)}; give one of them as --data, and this folder as --root")
    beside = sorted(path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES)
    hint = f"did you mean {beside[0]}?" if beside else "give the table of ratings as --data, and this folder as --root"
    raise InputError(f"{folder}: holds no metadata.csv, exported dataset or published set; {hint}")


def _stored(data: Any, name: str, where: str, places: Places, options: TableOptions) -> Source:
    parts = name_parts(data, where)
    origin = origin_of(next(iter(parts.values())))
    if not has_our_columns(parts) or options.flags():
        return Source(name, where, list_foreign(parts, where, places, options), _flags(name, options))
    listing = replace(list_ours(parts), notes=origin.get("notes", []))
    return Source(origin.get("dataset", name), where, listing, _flags(name, options), origin=origin)
