"""Writing cards: into one checkpoint's folder, or all of `model_cards/` with `python -m hf_ciqa.hub.cards`."""

from pathlib import Path

from ..files import StrPath, replacing
from .model_card import model_card
from .saved import read_saved


def write_card(folder: StrPath) -> None:
    """Write README.md into a checkpoint's folder, from its config.json and, if it has one, its results.json."""
    card = model_card(read_saved(folder))
    with replacing(Path(folder, "README.md")) as draft:
        card.save(draft)
