"""Choosing the split that the options ask for, and giving each row its part."""

from pathlib import Path
from typing import Any

from ..models.errors import InputError
from .file_finder import fold
from .open_source import Source
from .published.catalog import CATALOG, KONIQ_SPLIT_URL, LIQE_SPLITS
from .published.liqe_splits import LIQE_SETS, apply_liqe_split
from .splits import OFFICIAL, SHARES, assign_parts

LIQE = "liqe"


def divide(source: Source, protocol: str | None, split_index: int, splits: Path | None) -> tuple[str | None, list[str]]:
    """Split the rows in place. Gives the protocol, None for the source's own split or none, and the flags for it."""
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


def inherited(source: Source) -> dict[str, Any]:
    """What still holds of data that was loaded before and is not split anew."""
    kept: dict[str, Any] = {key: source.origin[key] for key in ("protocol", "split_digest") if key in source.origin}
    # One part by itself is no longer the split that its flags give.
    if source.origin and (source.listing.rows[0].part or len(source.origin["listed"]) == 1):
        kept |= {key: source.origin[key] for key in ("flags", "listed")}
    return kept
