"""Measure how often `liqe-base` names the scene correctly with words that it was not trained on.

    python benchmarks/scene_words.py --root DATA

A picture counts as right if its row's `scene` is one of its labels. CLIVE's labels are those of LIQE's authors. The
others follow from where a picture comes from: a DreamBooth subject's folder, or the function that drew it.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measuring import print_table

import hf_ciqa
from hf_ciqa.data.load import image_sources
from hf_ciqa.data.synthetic.drawings import DRAWINGS

SYNONYMS = {
    "animal": "wildlife or pet",
    "cityscape": "street",
    "human": "person",
    "indoor": "room",
    "landscape": "countryside",
    "night": "dark evening",
    "plant": "flower or tree",
    "still_life": "small object",
    "others": "miscellaneous thing",
}
# By a word in the name of a subject's folder. The first that fits counts.
SUBJECTS = {
    "backpack": "backpack", "plushie": "stuffed animal", "bowl": "bowl", "candle": "candle", "can": "drink can",
    "cat": "cat", "clock": "clock", "sneaker": "sneaker", "dog": "dog", "boot": "boot", "sunglasses": "sunglasses",
    "teapot": "teapot", "vase": "vase", "cartoon": "cartoon", "toy": "toy", "emoji": "toy", "car": "toy",
}  # fmt: skip
PRODUCTS = {"backpack", "drink can", "clock", "sneaker", "boot", "sunglasses", "teapot", "vase"}
DRAWN = {"page": "document", "diagram": "diagram", "terminal": "computer terminal"}


class Trial(NamedTuple):
    """`words` is None for the model's own."""

    title: str
    words: list[str] | None
    pictures: list[Any]
    labels: list[set[str]]


def subject_of(file: Path) -> str:
    return next(word for part, word in SUBJECTS.items() if part in file.parent.name)


def trials(root: Path, split: str) -> list[Trial]:
    clive = hf_ciqa.load_dataset("clive", root, splits="liqe-splits")[split]
    photos, scenes = image_sources(clive), [set(each) for each in clive["scenes"]]
    numbers = ("00",) if split == "validation" else ("01", "02", "03")
    subjects = [each for each in sorted(root.glob("pristine/DreamBooth/*/*.jpg")) if each.stem in numbers]
    kinds = [(each, "pet") for each in subjects if subject_of(each) in ("cat", "dog")]
    kinds += [(each, "product") for each in subjects if subject_of(each) in PRODUCTS]
    seeds = range(3) if split == "validation" else range(100, 110)
    kinds += [(DRAWINGS[name](np.random.default_rng(seed)), word) for name, word in DRAWN.items() for seed in seeds]
    return [
        Trial("CLIVE, the nine trained words", None, photos, scenes),
        Trial("CLIVE, nine synonyms", [*SYNONYMS.values()], photos, [{SYNONYMS[s] for s in each} for each in scenes]),
        Trial("DreamBooth, its subjects", sorted({*SUBJECTS.values()}), subjects, [{subject_of(s)} for s in subjects]),
        Trial(
            "Pets, products and drawn pages",
            ["food", "pet", "product", *DRAWN.values()],
            [picture for picture, _ in kinds],
            [{word} for _, word in kinds],
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--root", required=True, type=Path, help="holds CLIVE, liqe-splits and pristine/DreamBooth")
    parser.add_argument("--model", default="liqe-base")
    parser.add_argument("--split", choices=("test", "validation"), default="test")
    given = parser.parse_args()
    rows = []
    for trial in trials(given.root, given.split):
        named = [row["scene"] for row in hf_ciqa.pipeline(given.model, scenes=trial.words)(trial.pictures)]
        right = np.mean([scene in labels for scene, labels in zip(named, trial.labels, strict=True)])
        commonest = max(np.mean([word in each for each in trial.labels]) for word in set().union(*trial.labels))
        rows.append([trial.title, len(trial.words or SYNONYMS), len(named), f"{right:.0%}", f"{commonest:.0%}"])
    print_table(["Pictures and words", "Words", "Pictures", "Named correctly", "Always the commonest word"], rows)


if __name__ == "__main__":
    main()
