"""Writing cards: into one checkpoint's folder, or all of `model_cards/` with `python -m hf_ciqa.hub.cards`."""

from pathlib import Path

from ...files import StrPath, write_text
from ..saved_checkpoint import PLOT, Saved, read_saved, shipped
from .dataset_cards import DESCRIPTIONS, dataset_card
from .index import index
from .model_card import model_card

CHECKOUT = Path(__file__).parents[3]


def write_card(folder: StrPath) -> None:
    """Write README.md into a checkpoint's folder, from its config.json and, if it has one, its results.json."""
    write_text(Path(folder, "README.md"), str(model_card(read_saved(folder))), newline="\n")


def pages(zoo: list[Saved]) -> dict[str, str]:
    """The text of every file in `model_cards/`."""
    return {
        "README.md": index(),
        **{
            f"{saved.zoo_name}.md": str(model_card(saved, plot=f"../hf_ciqa/zoo/{saved.zoo_name}/{PLOT}"))
            for saved in zoo
        },
        **{f"datasets/{name}.md": str(dataset_card(name, zoo)) for name in DESCRIPTIONS},
    }


def main() -> None:
    if not (CHECKOUT / "pyproject.toml").exists():
        raise SystemExit("error: model_cards/ belongs to a checkout of hf-ciqa; run this in one")
    for name, text in pages(shipped()).items():
        write_text(CHECKOUT / "model_cards" / name, text, newline="\n")
        print(f"model_cards/{name}")
