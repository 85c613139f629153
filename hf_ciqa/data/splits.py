"""Assigns rows to splits. Groups are ordered by a hash, so the result is the same on every machine."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..files import StrPath
from ..models.errors import InputError
from .file_finder import fold
from .published.catalog import CATALOG, KONIQ_SPLIT_URL, LIQE_SPLITS
from .published.find_folder import data_root
from .published.liqe_splits import LIQE_SETS, apply_liqe_split
from .rated_rows import Source

OFFICIAL = "official"
LIQE = "liqe"
# The validation and test shares, in percent of the groups.
SHARES = {"70/10/20": (10, 20), "80/10/10": (10, 10)}
PROTOCOLS = (*SHARES, OFFICIAL)


def divide(source: Source, protocol: str | None, split_index: int, splits: Path | None) -> tuple[str | None, list[str]]:
    """Split the rows in place. Returns the protocol (None if the source's own split is kept) and its flags."""
    rows, notes = source.listing.rows, source.listing.notes
    index_flag = [f"--split-index {split_index}"] if split_index != 1 else []
    if splits is not None and source.name in LIQE_SETS:
        if protocol not in (None, "70/10/20"):
            raise InputError(f"--splits and --protocol {protocol} name different splits; give one")
        apply_liqe_split(source.name, rows, splits, split_index)
        return LIQE, [f"--splits {LIQE_SPLITS}", *index_flag]
    if splits is not None:
        notes.append(f"the LIQE authors did not split {source.name}, so --splits changes nothing")
    usual = CATALOG[source.name].default_protocol if source.published else None
    protocol = protocol or usual
    flags = [f"--protocol {protocol}"] if protocol != usual else []
    if protocol in SHARES:
        # Copies of a published set differ in their folders and in letter case.
        names = [fold(row.name.rpartition("/")[2]) if source.name in CATALOG else row.name for row in rows]
        groups = [row.reference or name for row, name in zip(rows, names, strict=True)]
        for row, part in zip(rows, assign_parts(groups, protocol, split_index), strict=True):
            row.part = part
        return protocol, flags + index_flag
    if protocol == OFFICIAL and (not rows[0].part or source.origin.get("protocol") not in (None, OFFICIAL)):
        remedy = f"put {KONIQ_SPLIT_URL} in its folder" if source.name == "koniq10k" else "use 70/10/20 or 80/10/10"
        raise InputError(f"{source.where}: holds no official split; {remedy}")
    if index_flag:
        notes.append("--split-index changes nothing here without --protocol 70/10/20 or 80/10/10")
    return (protocol, flags) if source.published else (None, [])


def splits_folder(splits: StrPath | None, root: StrPath | None) -> Path | None:
    """A relative name is also looked for where `datasets download` puts it."""
    if splits is None:
        return None
    given = Path(splits).expanduser()
    places = (given, data_root(root) / given, data_root(root).parent / given)
    return next((place for place in places if place.is_dir()), given)


def shuffled(groups: Iterable[str], seed: int) -> list[str]:
    """The distinct groups, in an order that depends on nothing but their names and the seed."""
    return sorted(set(groups), key=lambda group: hashlib.sha256(f"{seed}:{group}".encode()).digest())


def assign_parts(groups: Sequence[str], protocol: str, split_index: int) -> list[str]:
    """The part of each row, given the group (reference, prompt or image) of each row. No group is divided."""
    order = shuffled(groups, split_index)
    if len(order) < 3:
        raise InputError(f"a {protocol} split needs at least 3 references or images, and there are {len(order)}")
    validation, test = (max(1, (len(order) * percent + 50) // 100) for percent in SHARES[protocol])
    held = dict.fromkeys(order[:test], "test") | dict.fromkeys(order[test : test + validation], "validation")
    return [held.get(group, "train") for group in groups]
