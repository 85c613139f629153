"""The sections of a model card that report measurements. The numbers come from the checkpoint's JSON files."""

from typing import Any

from ...data.published.catalog import CATALOG
from ...markdown import blocks, bullets, code, number, section, table
from ..saved_checkpoint import Saved
from .escaping import escaped

_LEVELS = {
    "2": "poor: blur, noise or bad exposure that anyone sees at once",
    "3": "fair: usable, with visible faults",
    "4": "good: sharp and well exposed, with small faults at most",
}
_SEEN = {"rated": "with ratings", "unrated": "without ratings", "no": "no"}
_INDICES = ("mSRCC", "mPI", "mSI", "mPSI", "mean_correlation", "mean_forgetting")


def plain_title(task: str, figures: dict[str, Any]) -> str:
    name = figures.get("dataset") or task
    return CATALOG[name].title if name in CATALOG else task


def dataset_title(task: str, figures: dict[str, Any]) -> str:
    return escaped(plain_title(task, figures))


def is_partial(figures: dict[str, Any]) -> bool:
    return figures.get("n", 0) < (figures.get("listed") or 0)


def image_count(figures: dict[str, Any]) -> str:
    return f"{figures.get('n', 0):,}" + (f" of {figures['listed']:,}" if is_partial(figures) else "")


def score_meaning(saved: Saved) -> str:
    measured = {dataset_title(task, each): each.get("rating_at_score") or {} for task, each in saved.final.items()}
    rows = [
        {"Score": level, "Meaning": words} | {title: number(at.get(level), 1) for title, at in measured.items()}
        for level, words in _LEVELS.items()
    ]
    return section(
        "What a score means",
        "Scores run from 1 (bad) to 5 (excellent), the scale on which people are asked to rate images. They measure "
        "technical quality, not beauty or content. The order of the scores is more reliable than their absolute "
        "values, so choose any threshold on a sample of your own images.",
        table(rows),
        "Each dataset's column gives the mean rating that people gave to held-out images with about that score. The "
        "ratings are mapped from the dataset's own scale to 1 to 5."
        if any(measured.values())
        else "",
    )


def accuracy(saved: Saved, plot: str | None) -> str:
    if not saved.final:
        unmeasured = (
            "No accuracy against people's ratings was measured for these weights; `hf-ciqa evaluate` does that."
        )
        return section("Results", unmeasured, _computed(saved))
    method, split = saved.method, saved.results.get("split", "test")
    before = saved.results.get("before") or {}
    whole = (saved.results.get("readouts") or {}).get("whole") or {}
    without_tiles = (whole.get("by_set") or [{}])[-1] | whole.get("test_only", {})
    rows = [
        {
            "Dataset": dataset_title(task, figures),
            "Trained on it": "no step was kept"
            if task in saved.untrained_sets
            else _SEEN.get(figures.get("trained", ""), ""),
            f"{split.capitalize()} images": image_count(figures),
            "SRCC before": number(before.get(task, {}).get("srcc")),
            "SRCC": number(figures.get("srcc")),
            "95% interval": " to ".join(map(number, figures.get("srcc_interval") or [])),
            "PLCC": number(figures.get("plcc")),
            "SRCC without the tiles": number(without_tiles.get(task)),
            "The paper's SRCC": number(method.srcc.get(figures.get("dataset", task))),
        }
        for task, figures in saved.final.items()
    ]
    notes = [
        "SRCC is the Spearman rank correlation with people's ratings (1 is perfect, 0 is chance), with a bootstrap "
        "confidence interval. PLCC is the Pearson linear correlation after a logistic fit.",
        "The validation images may have been used to select these weights, so the figures may be optimistic."
        if split == "validation"
        else "",
        "Where the count reads “n of m”, only part of the set was available, so the figure is not comparable with "
        "published ones."
        if any(map(is_partial, saved.final.values()))
        else "",
        "“Without the tiles” is for the same weights with the detail head turned off. They were trained to rely on it."
        if without_tiles
        else "",
        f"The paper's figures are from {method.srcc_origin}. They were not measured with these weights."
        if any(row["The paper's SRCC"] for row in rows)
        else "",
        *(f"{dataset_title(task, each)}: {each['note']}." for task, each in saved.final.items() if each.get("note")),
    ]
    return section(
        "Results",
        table(rows),
        bullets(notes),
        f"![Scores against people's ratings on the {split} images]({plot})" if plot else "",
        _label_accuracy(saved),
        _computed(saved),
        _readouts(saved),
        _evaluate_commands(saved, split),
    )


def _label_accuracy(saved: Saved) -> str:
    return table(
        [
            {"Dataset": dataset_title(task, figures)}
            | {
                f"{kind.capitalize()} accuracy": f"{each['accuracy']:.1%} of {each['n']:,} images" if each else ""
                for kind, each in (("scene", figures.get("scene")), ("distortion", figures.get("distortion")))
            }
            for task, figures in saved.final.items()
            if figures.get("scene") or figures.get("distortion")
        ]
    )


def _computed(saved: Saved) -> str:
    rows = [
        {"Synthetic set": escaped(task), "Images": image_count(figures), "SRCC": number(figures.get("srcc"))}
        | {"Distortion accuracy": f"{figures['distortion']['accuracy']:.1%}" if figures.get("distortion") else ""}
        for task, figures in (saved.results.get("final") or {}).items()
        if task in saved.synthetic
    ]
    introduction = "These results are on synthesised distortions, against computed labels and not people's:"
    return blocks(introduction, table(rows)) if rows else ""


def _readouts(saved: Saved) -> str:
    rows = [
        {"Read-out": name} | {key.replace("_", " "): number(each["indices"].get(key)) for key in _INDICES}
        for name, each in (saved.results.get("readouts") or {}).items()
        if each.get("indices") and len(saved.results.get("tasks", ())) != 1
    ]
    if not rows:
        return ""
    return blocks(
        "The model learned its tasks one after another, and the next table measures how much it forgot, on the same "
        "images. mSRCC is the mean SRCC after the last task. mPI (plasticity) is the mean SRCC of each task just after "
        "it was learned, mSI (stability) is how well its scores kept their order afterwards, and mPSI is the mean of "
        "those two. A read-out is a way to turn the heads' outputs into a score; `model` is the one used by default.",
        table(rows),
    )


def _evaluate_commands(saved: Saved, split: str) -> str:
    model = saved.zoo_name or "CHECKPOINT"
    commands = [
        f"hf-ciqa evaluate --model {model} --root DATA {figures['flags']} --split {split}"
        for figures in saved.final.values()
        if figures.get("flags") and figures.get("dataset") in CATALOG
    ]
    introduction = "To reproduce these results, put the datasets in a folder `DATA` and run:"
    return blocks(introduction, code("sh", *commands)) if commands else ""
