"""One small reader for each published set. Each lists every rated image, and opens none."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .paths import Finder, fold
from .rows import Listing, Row, Scale
from .splits import shuffled

LIVE_FOLDERS = {
    "jp2k": (227, "jpeg2000 compression"),
    "jpeg": (233, "jpeg compression"),
    "wn": (174, "white noise"),
    "gblur": (174, "gaussian blur"),
    "fastfading": (174, "fast fading"),
}
CLIVE_PRACTICE_IMAGES = 7


def _matlab(path: Path, variable: str) -> list[Any]:
    from scipy.io import loadmat

    return list(loadmat(path, squeeze_me=True)[variable].tolist())


def _csv(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def read_live(files: Finder) -> Listing:
    labels = files.require("dmos_realigned.mat")
    scores, spreads = _matlab(labels, "dmos_new"), _matlab(labels, "dmos_std")
    references = _matlab(files.require("refnames_all.mat"), "refnames_all")
    images = [
        (f"{folder}/img{n}.bmp", kind) for folder, (count, kind) in LIVE_FOLDERS.items() for n in range(1, count + 1)
    ]
    columns = zip(images, scores, spreads, references, _matlab(labels, "orgs"), strict=True)
    rows = [Row(name, score, std, reference, kind) for (name, kind), score, std, reference, copy in columns if not copy]
    return Listing(rows, Scale(worst=112, best=-3))


def read_clive(files: Finder) -> Listing:
    variables = ("AllImages_release", "AllMOS_release", "AllStdDev_release")
    columns = [_matlab(files.require(f"Data/{name}.mat"), name)[CLIVE_PRACTICE_IMAGES:] for name in variables]
    return Listing([Row(f"Images/{name}", mos, std) for name, mos, std in zip(*columns, strict=True)], Scale(0, 100))


def read_biq2021(files: Finder) -> Listing:
    train, test = (
        [
            Row(f"Images/{line['Image Name']}", float(line["MOS"]), part=part)
            for line in _csv(files.require(f"{part.title()} (Images and MOS).csv"))
        ]
        for part in ("train", "test")
    )
    held = set(shuffled((fold(row.name) for row in train), seed=1)[: max(2, len(train) // 20)])
    for row in train:
        if fold(row.name) in held:
            row.part = "validation"
    return Listing(train + test, Scale(0, 1))


def read_agiqa3k(files: Finder) -> Listing:
    rows = [
        Row(f"images/{line['name']}", float(line["mos_quality"]), float(line["std_quality"]), _subject(line["prompt"]))
        for line in _csv(files.require("data.csv"))
    ]
    return Listing(rows, Scale(0, 5))


def _subject(prompt: str) -> str:
    """A prompt without the adjectives and style that follow its first comma."""
    return " ".join(prompt.partition(",")[0].lower().split())


READERS: dict[str, Callable[[Finder], Listing]] = {
    "live": read_live,
    "clive": read_clive,
    "biq2021": read_biq2021,
    "agiqa3k": read_agiqa3k,
}
