"""The index page of `model_cards/`, which helps to choose a checkpoint."""

from collections.abc import Iterable

from ...data.published.catalog import CATALOG
from ...markdown import blocks, bullets, section, table
from ...zoo import comparison
from ...zoo.catalog import RECOMMENDED, ZOO_ENTRIES
from .dataset_cards import DESCRIPTIONS
from .model_card import installation


def index() -> str:
    datasets = [
        {"Dataset": f"[{CATALOG[key].title}](datasets/{key}.md)", "Images": f"{CATALOG[key].size:,}", "Contents": what}
        for key, (what, *_) in DESCRIPTIONS.items()
    ]
    text = blocks(
        "# Cards",
        "Every checkpoint rates images from 1 (bad) to 5 (excellent) and ships with the package. All of them were "
        "trained by this project, so none is the model of a paper's authors. Each card gives further results with "
        "confidence intervals, the checkpoint's limits, and the terms of its training data.",
        section("Which checkpoint", _table(RECOMMENDED), comparison.legend(), bullets(comparison.advice())),
        section(
            "Other checkpoints",
            "These are earlier checkpoints, and variants for research. Their names and scores do not change.",
            _table(name for name in ZOO_ENTRIES if name not in RECOMMENDED),
        ),
        installation(),
        section(
            "Datasets",
            "The four papers report their results on these six datasets. The package includes none of their images.",
            table(datasets),
        ),
        "`python -m hf_ciqa.hub.cards` generates these pages from the JSON files in `hf_ciqa/zoo/`.",
    )
    return f"{text}\n"


def _table(names: Iterable[str]) -> str:
    return table(
        [
            {"Checkpoint": f"[{name}]({name}.md)", "Use it to": ZOO_ENTRIES[name].use} | comparison.measurements(name)
            for name in names
        ]
    )
