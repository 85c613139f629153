"""What recipes/liqe/fine-tune.yaml gains on a small table of ratings, and what it costs on other photos.

    python benchmarks/fine_tuning.py views --root DATA --output runs/views

`views` tunes liqe-small on synthesized views, which it has never seen. `biq2021` tunes liqe-dino-open on a few photos
of the set that it was trained without. Further arguments override the recipe, as in `phases.network.epochs=8`.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from measuring import print_table
from teaching import synthesized_views

import hf_ciqa
from hf_ciqa.metrics import srcc
from hf_ciqa.training.inputs.examples import Example
from hf_ciqa.training.inputs.tasks import examples_of

RECIPE = Path(__file__).parents[1] / "recipes/liqe/fine-tune.yaml"
# The start, and the numbers of training, validation and held-out images.
CASES = {"views": ("liqe-small", 48, 12, 24), "biq2021": ("liqe-dino-open", 96, 30, 150)}


def scores_of(model: str | Path, examples: list[Example]) -> np.ndarray:
    return np.array([row["score"] for row in hf_ciqa.pipeline(model)([each.source for each in examples])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--root", required=True, type=Path, help="holds the case's set, CLIVE and liqe-splits")
    parser.add_argument("--output", required=True, type=Path)
    given, overrides = parser.parse_known_args()
    start, *counts = CASES[given.case]
    if given.case == "views":
        rated = synthesized_views(given.root, "validation")[1].examples
    else:
        rated = examples_of(hf_ciqa.load_dataset("biq2021", given.root)["validation"])
    rated = [rated[place] for place in np.random.default_rng(0).permutation(len(rated))[: sum(counts)]]
    parts = np.repeat(["train", "validation", "test"], counts)

    given.output.mkdir(parents=True, exist_ok=True)
    with (table := given.output / "ratings.csv").open("w", newline="") as file:
        rows = ((Path(e.source).resolve(), e.rating, part) for e, part in zip(rated, parts, strict=True))
        csv.writer(file).writerows([("image", "score", "split"), *rows])
    settings = [f"start={start}", f"datasets.mine.source={table}", "split=validation", *overrides]
    hf_ciqa.run_recipe("liqe", ["--config", RECIPE, "--output", given.output / "run", *settings])

    clive = examples_of(hf_ciqa.load_dataset("clive", given.root, splits="liqe-splits")["validation"])
    rows = []
    for name, examples in {f"{given.case}, held out": rated[-counts[-1] :], "CLIVE, validation": clive}.items():
        before, after = (scores_of(each, examples) for each in (start, given.output / "run/model"))
        ratings, change = [each.rating for each in examples], np.abs(after - before)
        figures = (srcc(before, ratings), srcc(after, ratings), change.mean(), change.max())
        rows.append([name, len(examples), *(f"{each:.3f}" for each in figures)])
    print_table(["Set", "Images", "SRCC before", "SRCC after", "Mean change of score", "Largest"], rows)


if __name__ == "__main__":
    main()
