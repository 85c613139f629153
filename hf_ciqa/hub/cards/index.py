"""The page in `model_cards/` that helps to choose."""

from ...data.published.catalog import CATALOG
from ...markdown import blocks, number, section, table
from ...zoo.catalog import ZOO_ENTRIES
from ..saved_checkpoint import Saved
from .dataset_cards import DESCRIPTIONS
from .figures import dataset_title, image_count
from .model_card import installation


def index(zoo: list[Saved]) -> str:
    links = {str(saved.zoo_name): f"[{saved.zoo_name}]({saved.zoo_name}.md)" for saved in zoo}
    choices = [{"Checkpoint": link, "Choose it for": ZOO_ENTRIES[name].choose_for} for name, link in links.items()]
    datasets = [
        {"Dataset": f"[{CATALOG[name].title}](datasets/{name}.md)", "Images": f"{CATALOG[name].size:,}", "Holds": holds}
        for name, (holds, *_) in DESCRIPTIONS.items()
    ]
    text = blocks(
        "# Cards",
        "Every checkpoint rates images from 1 (bad) to 5 (excellent), and ships with the package. `liqe-base` "
        "downloads its backbone on first use, and the others need no network. All were trained by this project; none "
        "is the model of a paper's authors.",
        section("Which checkpoint", table(choices)),
        _accuracy(zoo),
        installation(),
        section("Datasets", "The six on which the papers report. No images come with the package.", table(datasets)),
        "`python -m hf_ciqa.hub.cards` makes these pages from each checkpoint's `results.json` and `limits.json`.",
    )
    return f"{text}\n"


def _accuracy(zoo: list[Saved]) -> str:
    rows = [
        {"Checkpoint": str(saved.zoo_name)}
        | {
            f"{dataset_title(task, figures)} ({image_count(figures)} images)": number(figures.get("srcc"))
            + ("" if figures.get("trained", "rated") == "rated" else " †")
            for task, figures in saved.final.items()
        }
        for saved in zoo
        if saved.final
    ]
    if not rows:
        return ""
    unrated = " † It never saw this set's ratings." if any("†" in cell for row in rows for cell in row.values()) else ""
    return section(
        "How well they agree with people",
        table(rows),
        "Rank correlation (SRCC) with people's ratings of held-out images; 1 is perfect. “n of m” means that only part "
        f"of the set was available.{unrated} Each card gives intervals, the paper's figures, limits, and the terms of "
        "the training data, which matter for commercial use.",
    )
