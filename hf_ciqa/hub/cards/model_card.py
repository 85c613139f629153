"""A checkpoint's model card."""

import re
from pathlib import Path

from huggingface_hub import EvalResult, ModelCard, ModelCardData

from ...markdown import blocks, bullets, code, section
from ...registry import MethodFacts
from ...zoo.catalog import ZOO_ENTRIES
from ...zoo.checkpoints import HUB_ID
from ...zoo.downloads import DOWNLOADS
from ..saved_checkpoint import PLOT, Saved
from . import figures as card_figures
from .escaping import escaped, inline_code, shell_block
from .limits import limits
from .metadata import BASE_MODEL_RELATION, identifier
from .terms import learned_sets, training_data, zoo_ancestor

TASK = "image-quality-assessment"
_OPENING = (
    "This model rates the quality of an image from 1 (bad) to 5 (excellent), with no reference image. For each image "
    "it returns a row, which is a dictionary with the `score` and other results."
)
_DETAIL_HEAD = (
    "Resizing a large image hides noise and compression artefacts. So a second, small network, the detail head, "
    "inspects a few tiles (small crops at a higher resolution) and lowers the score if they are distorted."
)


def model_card(saved: Saved, repo_id: str | None = None, plot: str | None = PLOT) -> ModelCard:
    """The card for a folder, or with `repo_id` for its repository on the Hub. `plot` is the link to its plot."""
    method = saved.method
    name = repo_id.rpartition("/")[2] if repo_id else saved.zoo_name or f"{method.title} image quality model"
    text = blocks(
        f"# {name}",
        f"{_OPENING} {_origin(saved)}",
        f"{method.how} The method is from [{method.paper}]({method.url}).",
        _DETAIL_HEAD if saved.config.get("detail_backbone") else "",
        installation(),
        usage(saved, repo_id),
        card_figures.score_meaning(saved),
        card_figures.accuracy(saved, plot if (saved.folder / PLOT).exists() else None),
        limits(saved),
        _departures(saved),
        training_data(saved),
        _training(saved),
        section("Citation", "Cite the method's paper, and the datasets above.", _bibtex(method)),
    )
    return ModelCard(f"---\n{_metadata(saved, name).to_yaml()}\n---\n\n{text}\n")


def installation() -> str:
    return section(
        "Install",
        "The hf-ciqa package needs Python 3.11 or later. Install it from a copy of its source repository:",
        code("sh", "pip install path/to/hf-ciqa"),
    )


def usage(saved: Saved, repo_id: str | None) -> str:
    """Keep its wording stable: `upload` finds this section by its text in the cards that earlier releases wrote."""
    method = saved.method
    scoring = ['row = scorer("photo.jpg")', 'print(round(row["score"], 2))']
    more = f"A row also holds {method.also_gives}. " if method.also_gives else ""
    if saved.config.get("detail_backbone"):
        more += "`detail_cost` is what faults in the fine detail took from the score, and `worst_tile` is where. "
    more += "A list of images gives a list of rows."
    if repo_id:
        loading = f'scorer = pipeline("{TASK}", model="{repo_id}", trust_remote_code=True)'
        return section(
            "Use",
            f"After `pip install {method.needs}`, this runs the Python files in this repository:",
            code("python", "from transformers import pipeline", "", loading, *scoring),
            f"{more} `AutoModel` and `AutoImageProcessor` load it in the same way. With the hf-ciqa package installed, "
            f'`hf_ciqa.pipeline("{repo_id}")` and `hf-ciqa score photos/ --model {repo_id}` run no remote code.',
        )
    model = saved.zoo_name or "."
    place = (
        "The weights ship with the hf-ciqa package:" if saved.zoo_name else "With hf-ciqa installed, in this folder:"
    )
    if saved.zoo_name and (name := ZOO_ENTRIES[saved.zoo_name].download):
        needed = f"{DOWNLOADS[name].title} ({DOWNLOADS[name].size / 1e6:.0f} MB)"
        place = f"The fine-tuned weights ship with the hf-ciqa package. The first use downloads {needed}:"
    own_words = (
        f'`hf_ciqa.pipeline("{model}", scenes=["food", "product", "document"])` names the scene in your own words, and '
        "gives the same score. That downloads the text tower (1.2 GB) once."
    )
    return section(
        "Use",
        place,
        code("python", "import hf_ciqa", "", f'scorer = hf_ciqa.pipeline("{model}")', *scoring),
        f"{more} From a shell: `hf-ciqa score photos/ --model {model}`.",
        own_words if saved.config.get("text_encoder") else "",
    )


def published_id(text: str) -> str | None:
    """The `repo_id` that a card's snippet was written for."""
    found = re.search(rf'model="({HUB_ID.pattern})", trust_remote_code', text)
    return found[1] if found else None


def _origin(saved: Saved) -> str:
    if saved.zoo_name:
        return ZOO_ENTRIES[saved.zoo_name].summary
    base = inline_code(saved.results["base"]) if saved.results.get("base") else "an earlier checkpoint"
    undone = " ".join(
        f"For the task {escaped(task)}, no epoch of the phase {' or '.join(phases)} did better on validation than the "
        "starting weights, so those were kept."
        for task, phases in saved.undone_phases.items()
    )
    trained_on = {name for task in saved.results.get("tasks") or () for name in task.split("+")}
    if trained_on and trained_on <= saved.untrained_sets:
        start = base if saved.results.get("base") else "the recipe's starting point"
        return f"**Training did not improve it: no step away from {start} was kept.** {undone}"
    origin = {
        "learn": f"It is {base} after learning from more rated images.",
        "adapt": f"It is {base} after adapting to unrated images.",
        "recipe": "It was trained with a recipe of hf-ciqa, and is not the model of the paper's authors.",
        "convert": "Its weights were trained elsewhere and converted; their terms are those of whoever trained them.",
    }.get(saved.results.get("made_by", ""), "")
    return f"{origin} {undone}".strip()


def _departures(saved: Saved) -> str:
    departures = ZOO_ENTRIES[saved.zoo_name].departures if saved.zoo_name else ()
    return section("Where it departs from the paper", bullets(departures))


def _training(saved: Saved) -> str:
    results = saved.results
    cost = ""
    if results.get("minutes") is not None:
        hardware = f" on {results['hardware']}" if results.get("hardware") else ""
        cost = f"Training took {results['minutes']:.1f} minutes{hardware}. `results.json` has the settings and results."
    command = shell_block(results["command"]) if results.get("command") else ""
    return section(
        "How it was made", command, ZOO_ENTRIES[saved.zoo_name].training_note if saved.zoo_name else "", cost
    )


def _bibtex(method: MethodFacts) -> str:
    kind, where = ("inproceedings", "booktitle") if "Conference" in method.venue else ("article", "journal")
    fields = {"title": method.paper, "author": method.authors, where: method.venue, "year": method.year}
    lines = [f"  {name} = {{{value}}}," for name, value in (fields | {"eprint": method.arxiv}).items()]
    return code("bibtex", f"@{kind}{{{method.class_prefix.lower()}{method.year},", *lines, "}")


def _base_models(saved: Saved) -> list[str] | None:
    if ancestor := zoo_ancestor(saved):
        return list(ZOO_ENTRIES[ancestor].base_models)
    weights = saved.settings.get("weights") or {}
    given = filter(None, (weights.get("backbone"), weights.get("detail_backbone")))
    backbones = [name if "/" in name else f"timm/{name}" for name in given]
    names = [saved.results["base"]] if saved.results.get("base") else [*backbones, weights.get("text")]
    return [name for name in names if name and HUB_ID.fullmatch(name) and not Path(name).exists()] or None


def _metadata(saved: Saved, name: str) -> ModelCardData:
    results = [
        EvalResult(
            task_type=TASK,
            task_name="Blind image quality assessment",
            dataset_type=identifier(figures.get("dataset") or task),
            dataset_name=f"{card_figures.plain_title(task, figures)}, {card_figures.image_count(figures)} images",
            dataset_config=None if figures.get("dataset", task) == task else identifier(task),
            dataset_split=saved.results.get("split"),
            metric_type=metric,
            metric_name=key.upper(),
            metric_value=round(figures[key], 4),
        )
        for task, figures in saved.final.items()
        for key, metric in (("srcc", "spearmanr"), ("plcc", "pearsonr"))
        if figures.get(key) is not None
    ]
    is_ours = zoo_ancestor(saved) or saved.results.get("made_by") == "recipe"
    base_models = _base_models(saved)
    return ModelCardData(
        library_name="transformers",
        license="apache-2.0" if is_ours else "unknown",
        tags=[TASK, "no-reference", "hf-ciqa", saved.method.title.lower(), f"arxiv:{saved.method.arxiv}"],
        base_model=base_models,
        base_model_relation=BASE_MODEL_RELATION if base_models else None,
        # The Hub links each of these to a repository, so the sets that came from elsewhere are named in the text alone.
        datasets=[dataset for dataset in learned_sets(saved) if HUB_ID.fullmatch(dataset)] or None,
        metrics=["spearmanr", "pearsonr"] if results else None,
        model_name=name if results else None,
        eval_results=results or None,
    )
