"""The Hub's rules for a card's metadata, applied to new cards and to those that an earlier release wrote."""

import re
from collections.abc import Collection
from typing import Any

import yaml

from ...data.license_metadata import license_metadata
from ...zoo.checkpoints import HUB_ID

#: Without it, the Hub shows a model with several base models as their merge.
BASE_MODEL_RELATION = "finetune"
_FRONT_MATTER = re.compile(r"\A---\n(.*?\n)---\n", re.DOTALL)


def identifier(name: str) -> str:
    """The Hub refuses a dataset id with other characters than these."""
    return name if HUB_ID.fullmatch(name) else _slug(name)


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("-.") or "dataset"


def with_valid_metadata(card: str, learned_sets: Collection[str] = (), dataset: str | None = None) -> str:
    """A card with what earlier releases got wrong corrected. Any other card comes back as it is.

    `learned_sets` are those of a model, and `dataset` is the name of the one that a dataset card describes.
    """
    found = _FRONT_MATTER.match(card)
    try:
        given = yaml.safe_load(found[1]) if found else None
    except yaml.YAMLError:  # The Hub says what is wrong with it.
        return card
    if not found or not isinstance(given, dict):
        return card
    data: dict[str, Any] = dict(given)
    if data.get("base_model"):
        data.setdefault("base_model_relation", BASE_MODEL_RELATION)
    if isinstance(names := data.get("datasets"), list):
        ours = {_slug(name): name for name in learned_sets}
        not_on_the_hub = [name for name in learned_sets if not HUB_ID.fullmatch(name)]
        data["datasets"] = [
            name for name in (ours.get(str(each), each) for each in names) if name not in not_on_the_hub
        ]
        if not data["datasets"]:
            del data["datasets"]
    if data.get("license") == "other" and "license_name" not in data:
        data |= license_metadata(dataset) | data
    if data == given:
        return card
    return f"---\n{yaml.safe_dump(data, sort_keys=False, allow_unicode=True)}---\n{card[found.end() :]}"
