"""The tasks of `teaching.py`: ratings by people, and ratings computed from the pixels for opinions of other kinds."""

import csv
import io
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageEnhance
from scipy.io import loadmat

import hf_ciqa
from hf_ciqa.data.published.liqe_splits import LIQE_SETS
from hf_ciqa.models.images import decode, load_image, open_image
from hf_ciqa.training.inputs.examples import Example, Images
from hf_ciqa.training.inputs.tasks import rated_set

MOST_JUDGED = {"validation": 200, "test": 250}
MOST_SATURATION = 1.5
PHOTOS = 80  # to draw ratings from, and as many to judge
UPSCALES = 110
MEASURES: dict[str, Callable[[Image.Image], float]] = {
    "saturation": lambda picture: np.asarray(picture.convert("HSV"))[..., 1].mean(),
    "brightness": lambda picture: np.asarray(picture).mean(),
    "contrast": lambda picture: np.asarray(picture).mean(2).std(),
    "warmth": lambda picture: np.asarray(picture).mean((0, 1)) @ (1, 0, -1),
}


class Task(NamedTuple):
    """Ratings are drawn from `pool`. Without `judged`, the rest of the pool judges."""

    pool: Images
    judged: Images | None = None

    def draw(self, count: int, seed: int) -> tuple[Images, Images]:
        """The images that are rated, at most two thirds of a pool that also judges, and those that judge."""
        order = np.random.default_rng(seed).permutation(len(self.pool))
        count = count if self.judged else min(count, 2 * len(order) // 3)
        return self.pool.select(order[:count]), self.judged or self.pool.select(order[count:])


@cache
def _parts(name: str, root: Path) -> dict[str, Images]:
    splits = "liqe-splits" if name in LIQE_SETS else None
    return rated_set(name, hf_ciqa.load_dataset(name, root, splits=splits, allow_missing=True)).parts


def held_out(name: str, root: Path, split: str) -> Images:
    return _parts(name, root)[split].sample(MOST_JUDGED[split])


def _rated_by(measure: str, images: Images) -> Images:
    def rating(example: Example) -> float:
        with open_image(example.source) as opened:
            return MEASURES[measure](decode(opened, shorter_side=64).resize((64, 64)))

    return replace(images, examples=[replace(each, rating=rating(each)) for each in images.examples])


def published(name: str, count: int, root: Path, split: str, measure: str | None = None) -> Task:
    parts = _parts(name, root)["train"].sample(count), held_out(name, root, split)
    return Task(*(_rated_by(measure, each) if measure else each for each in parts))


def folder(name: str, measure: str, root: Path, split: str) -> Task:
    files = [each for each in sorted((root / "pristine" / name).rglob("*")) if each.suffix.lower() in (".png", ".jpg")]
    return Task(_rated_by(measure, Images(name, [Example(str(each), each.name) for each in files])))


def synthesized_views(root: Path, split: str) -> Task:
    place = root / "SynthesizedViews"
    rows = loadmat(place / "MOS.mat", simplify_cells=True)["IRCCyNIVCDIBRImagesDatabaseACRScore"]
    files = [(place / "images" / name, rating) for name, rating in rows]
    return Task(Images("views", [Example(str(f), f.name, rating) for f, rating in files if f.exists()]))


def upscales(root: Path, split: str) -> Task:
    files = {each.name: each for each in (root / "SR4KIQA").glob("*/*")}
    rows = csv.reader((root / "SR4KIQA/MOS.csv").read_text().splitlines())
    examples = [Example(str(files[name]), name, float(rating)) for name, _, rating in rows if name in files]
    return Task(Images("upscales", examples).sample(UPSCALES))


def edited_photos(measure: str, root: Path, split: str) -> Task:
    """CID22's photos, each with its saturation changed by a random amount."""

    def edited(files: list[Path], seed: int) -> Images:
        examples = []
        for file, amount in zip(files, np.random.default_rng(seed).uniform(0, 1, len(files)), strict=True):
            ImageEnhance.Color(load_image(file)).enhance(MOST_SATURATION * amount).save(content := io.BytesIO(), "BMP")
            examples.append(Example(content.getvalue(), file.name))
        return _rated_by(measure, Images("photos", examples))

    photos = sorted((root / "pristine/CID22/CID22-512/training").glob("*.png"))
    photos += sorted((root / "pristine/CID22/CID22-512/validation").glob("*.png"))
    others = photos[-PHOTOS:] if split == "test" else photos[PHOTOS:][:PHOTOS]
    return Task(edited(photos[:PHOTOS], 0), edited(others, 1 + (split == "test")))


TASKS: dict[str, Callable[[Path, str], Task]] = {
    "generated": partial(published, "agiqa3k", 150),
    "views": synthesized_views,
    "upscales": upscales,
    "screenshots-contrast": partial(folder, "Screens", "contrast"),
    "objects-warmth": partial(folder, "DreamBooth", "warmth"),
    "generated-brightness": partial(published, "agiqa3k", 150, measure="brightness"),
    "photos-saturation": partial(edited_photos, "saturation"),
    "photos-brightness": partial(edited_photos, "brightness"),
    "clive-contrast": partial(published, "clive", 80, measure="contrast"),
}
#: They have no validation part, and never serve to choose a setting.
TEST_ONLY = ("views", "upscales")
