"""How often the lowest cell of a quality map lies in a photo's one damaged part, and what a map costs.

    python benchmarks/quality_map.py --root DATA [--model liqe-base] [--split validation]

The part is a rectangle of a sixth of the area, at a random place, so a guess is right one time in six. The damage is
the same in pixels at every size. Use `--split validation` to compare attempts. The test photos had no part in the
choice of the map's settings, and no recipe trains on them.
"""

import argparse
import io
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from changes import Picture, blur, fitted, jpeg, noise
from hard_cases import SMALL, photos_of_2k
from measuring import conditions, print_table

import hf_ciqa
from hf_ciqa.models.images import load_image
from hf_ciqa.zoo.checkpoints import DEFAULT_MODEL

DAMAGE = {"Blur": partial(blur, 3), "Noise": partial(noise, 20), "JPEG": partial(jpeg, 10)}
Box = tuple[int, int, int, int]


def small_photos(root: Path, split: str) -> Iterator[Picture]:
    return map(load_image, sorted((root / SMALL[split]).glob("*.png")))


def large_photos(root: Path, split: str) -> Iterator[Picture]:
    yield from (picture for _, picture in photos_of_2k(root, split))
    for file in sorted(root.glob("SR4KIQA/reference/*.jpg")) if split == "test" else ():
        yield fitted(2048, load_image(file))


def damaged(photo: Picture, name: str, rng: np.random.Generator) -> tuple[Picture, Box]:
    width, height = (round(side / 6**0.5) for side in photo.size)
    left, top = int(rng.integers(photo.width - width + 1)), int(rng.integers(photo.height - height + 1))
    box, result = (left, top, left + width, top + height), photo.copy()
    result.paste(DAMAGE[name](photo.crop(box)), box)
    return result, box


def is_inside(x: float, y: float, box: Box) -> bool:
    return box[0] <= x <= box[2] and box[1] <= y <= box[3]


def hits(row: dict[str, Any], box: Box) -> tuple[bool, bool]:
    """Whether the middle of the lowest cell is in the box, and whether that of `worst_tile` is."""
    cells = np.array(row["quality_map"])
    down, across = np.unravel_index(cells.argmin(), cells.shape)
    x, y = (across + 0.5) / cells.shape[1] * row["width"], (down + 0.5) / cells.shape[0] * row["height"]
    left, top, right, bottom = row["worst_tile"]
    return is_inside(x, y, box), is_inside((left + right) / 2, (top + bottom) / 2, box)


def relative_cost(scorer: Any, photos: list[Picture]) -> float:
    """CPU time with a map over that without, for JPEG files. The two take turns, so that a busy spell hits both."""
    seconds = {False: 0.0, True: 0.0}
    for photo in photos:
        photo.save(file := io.BytesIO(), "JPEG", quality=92)
        for quality_map in seconds:
            start = time.process_time()
            scorer(file.getvalue(), quality_map=quality_map)
            seconds[quality_map] += time.process_time() - start
    return seconds[True] / seconds[False]


def measured(scorer: Any, photos: list[Picture]) -> list[object]:
    rng, found = np.random.default_rng(0), {name: [] for name in DAMAGE}
    for photo in photos:
        for name in DAMAGE:
            picture, box = damaged(photo, name, rng)
            found[name].append(hits(scorer(picture, quality_map=True), box))
    by_map, by_tile = zip(*(each for results in found.values() for each in results), strict=True)
    shares = [*(fmean(each[0] for each in results) for results in found.values()), fmean(by_map), fmean(by_tile)]
    return [len(photos), *(f"{share:.0%}" for share in shares), f"{relative_cost(scorer, photos[:8]):.2f}×"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--root", type=Path, required=True)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    parser.add_argument("--split", choices=("test", "validation"), default="test")
    arguments = parser.parse_args()
    scorer = hf_ciqa.pipeline(arguments.model)
    sets = {"About 512 pixels": small_photos, "Up to 2,048 pixels": large_photos}
    print(f"{arguments.model}, {conditions('cpu')}")
    print_table(
        ["Longer side", "Photos", *DAMAGE, "All", "`worst_tile`", "Cost"],
        [[name, *measured(scorer, list(photos(arguments.root, arguments.split)))] for name, photos in sets.items()],
    )
