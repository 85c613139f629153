"""Splits that are the same everywhere: groups are ordered by a hash, so no random generator is involved."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ..models.errors import InputError

if TYPE_CHECKING:
    from datasets import Dataset

OFFICIAL = "official"
# The validation and test shares, in percent of the groups.
SHARES = {"70/10/20": (10, 20), "80/10/10": (10, 10)}
PROTOCOLS = (*SHARES, OFFICIAL)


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


def hold_out(dataset: "Dataset", fraction: float, seed: int) -> tuple["Dataset", "Dataset"]:
    """Divide a dataset into (rest, held), by reference where there is one. Neither side is empty."""
    if not 0 < fraction < 1:
        raise InputError(f"the fraction to hold out must lie between 0 and 1, not {fraction}")
    columns = dataset.select_columns(["reference", "name"]).with_format(None)[:]
    groups = [reference or name for reference, name in zip(columns["reference"], columns["name"], strict=True)]
    order = shuffled(groups, seed)
    if len(order) < 2:
        raise InputError(f"holding images out needs at least 2 references or images, and there are {len(order)}")
    held = set(order[: min(max(1, int(len(order) * fraction + 0.5)), len(order) - 1)])
    return (
        dataset.select([index for index, group in enumerate(groups) if group not in held]),
        dataset.select([index for index, group in enumerate(groups) if group in held]),
    )
