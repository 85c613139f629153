"""Measure a shipped checkpoint that was not trained by a recipe, and write its results.json and plot.png.

    python benchmarks/accuracy.py liqe-small --root DATA --recipe recipes/liqe/small.yaml
    python -m hf_ciqa.hub.cards

The recipe names the sets and their splits, and the scores are those of `hf-ciqa evaluate`.
"""

import argparse
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import hf_ciqa
from hf_ciqa.files import write_json
from hf_ciqa.metrics import srcc
from hf_ciqa.training.config.parsing import changed, read_settings
from hf_ciqa.training.config.schema import INCIDENTAL
from hf_ciqa.training.inputs.examples import Images
from hf_ciqa.training.inputs.tasks import load_stream
from hf_ciqa.training.methods.base import Scored
from hf_ciqa.training.reports.plots import scores_against_ratings
from hf_ciqa.training.reports.results import set_results, without_folders
from hf_ciqa.training.reports.tables import FORMAT_VERSION
from hf_ciqa.zoo.checkpoints import packed_folder


def write_results(name: str, root: str, recipe: Path, rows_of: Callable[[Images], list[dict[str, Any]]]) -> None:
    settings = read_settings(recipe)
    tasks, outside = load_stream(changed(settings, {"data.root": root}, "--root"))
    sets = [(each, "rated") for task in tasks for each in task.sets if "test" in each.parts]
    final, without_tiles, plotted = {}, {}, []
    for rated, trained in [*sets, *((each, "no") for each in outside)]:
        images = rated.parts["test"]
        rows = rows_of(images)
        plotted.append(Scored(images, np.array([row["score"] for row in rows]), rows))
        final[rated.name] = set_results(plotted[-1], rated, "test", trained)
        without_tiles[rated.name] = srcc([row["score"] + row["detail_cost"] for row in rows], images.ratings)
    results = {
        "format_version": FORMAT_VERSION,
        "made_by": "prototype",
        "command": f"accelerate launch recipes/liqe/train.py --config recipes/liqe/{recipe.name}",
        "base": settings.start,
        "split": "test",
        "settings": without_folders({key: each for key, each in asdict(settings).items() if key not in INCIDENTAL}),
        "tasks": [task.name for task in tasks],
        "final": final,
        "readouts": {"whole": {"by_set": [without_tiles]}},
        "extras": {},
    }
    write_json(packed_folder(name) / "results.json", results)
    scores_against_ratings(plotted).savefig(packed_folder(name) / "plot.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", help="a LIQE checkpoint of the zoo, with a detail head")
    parser.add_argument("--root", required=True, help="the folder that holds the datasets and liqe-splits")
    parser.add_argument("--recipe", required=True, type=Path)
    given = parser.parse_args()
    scorer = hf_ciqa.pipeline(given.name, errors="raise")
    write_results(given.name, given.root, given.recipe, lambda images: scorer([e.source for e in images.examples]))


if __name__ == "__main__":
    main()
