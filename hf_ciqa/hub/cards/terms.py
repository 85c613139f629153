"""A model card's list of all that the weights learned from, each with its terms."""

from ...data.published.catalog import CATALOG
from ...markdown import bullets, section, table
from ...zoo.catalog import BASE_MODEL_TERMS, CLEAN_SOURCES, ZOO_ENTRIES
from ..saved_checkpoint import Saved
from .escaping import escaped

_NO_LICENCE = (
    "**Commercial use.** BIQ2021's authors state no licence, so nobody has granted the right to use its photos or "
    "ratings in a product. Whether that restricts weights trained on them is unsettled and differs by country, and "
    "this model's licence cannot grant rights that belong to others. Ask BIQ2021's authors, take legal advice, or use "
    "`liqe-dino-open`, which was not trained on that dataset. Further training with `learn` or `adapt` does not remove "
    "what a model learned from it."
)
_OPEN = (
    "**Commercial use.** The terms of each source above allow it. Some ask for credit or for their notice to be kept, "
    "and CC BY-SA also asks that adaptations be shared alike; whether that applies to trained weights is unsettled. "
    "The pre-trained networks are licensed by their makers, who trained them on images and text with terms of their "
    "own. This is not legal advice."
)


def zoo_ancestor(saved: Saved) -> str | None:
    name = saved.zoo_name or saved.results.get("base")
    return name if name in ZOO_ENTRIES else None


def learned_sets(saved: Saved) -> dict[str, str]:
    """The sets that the weights learned from, each with its number of training images if that was recorded."""
    counts = {}
    for record in filter(None, saved.config.get("training_splits") or []):
        sizes = record.get("sizes") or {}
        size = sizes.get("train") or sizes.get("unsplit")
        counts[record.get("dataset", "dataset")] = f"{size:,}" if size else ""
    for task, figures in saved.final.items():
        if figures.get("trained") in ("rated", "unrated"):
            counts.setdefault(figures.get("dataset") or task, "")
    return counts


def _inherited(ancestor: str) -> list[str]:
    entry = ZOO_ENTRIES[ancestor]
    sources = [
        {"Source": f"[{each.title}]({each.url})", "Credit": each.credit, "Terms": each.terms}
        for each in (CLEAN_SOURCES[name] for name in entry.clean_sources)
    ]
    networks = [{"Pre-trained network": f"`{name}`", "Terms": BASE_MODEL_TERMS[name]} for name in entry.base_models]
    synthetic = f"{entry.synthetic_use} distortions synthesised on these unrated images, with computed labels:"
    return [synthetic if sources else "", table(sources), table(networks), entry.other_data]


def training_data(saved: Saved) -> str:
    datasets, ancestor, rows = learned_sets(saved), zoo_ancestor(saved), []
    for name, count in datasets.items():
        row = {"Dataset": escaped(name), "Training images": count, "Credit": "", "Terms": "those of its owner"}
        if facts := CATALOG.get(name):
            row |= {"Dataset": f"[{facts.title}]({facts.source})", "Credit": facts.credit, "Terms": facts.terms}
        rows.append(row)
    synthetic = "It was trained on distortions synthesised on photos, with computed labels." if saved.synthetic else ""
    is_open = saved.zoo_name and ZOO_ENTRIES[saved.zoo_name].is_open
    return section(
        "Training data and terms",
        table(rows) or "The checkpoint does not record what it was trained on.",
        *(_inherited(ancestor) if ancestor else [synthetic]),
        _NO_LICENCE if "biq2021" in datasets else _OPEN if is_open else "",
        bullets(f"{CATALOG[name].citation}." for name in datasets if name in CATALOG),
    )
