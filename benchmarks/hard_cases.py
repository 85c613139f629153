"""The cases in which quality scorers are known to disagree with the eye, and what each should do to a score.

No recipe trains on these pictures, and the changes are made here and not by training's own distortions.
"""

import html
import os
import pydoc
import shutil
import subprocess
import tempfile
import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from changes import (
    Picture,
    blur,
    blurred_within,
    broken_jpeg,
    enlarged,
    exposed,
    fitted,
    jpeg,
    noise,
    on_ground,
    sharpened,
)
from PIL import Image, ImageDraw, ImageFont

from hf_ciqa.models.images import load_image

Change = Callable[[Picture], Picture]
Pictures = Iterator[tuple[str, Picture]]
Rows = dict[str, list[dict[str, Any]]]  # a model's rows for one kind of picture, by change

WALLPAPERS = {
    "test": (
        "beacon-street-sunset",
        "high-trestle-trail",
        "lake-sherburne",
        "oakland-zoo-otters",
        "the-spices-of-life",
    ),
    "validation": ("canyon-wren", "roman-colosseum", "tea-gardens"),
}
SUBJECTS = {
    "test": ("cat2/00", "dog5/00", "fancy_boot/00", "pink_sunglasses/00", "robot_toy/00"),
    "validation": (
        "clock/04", "colorful_sneaker/00", "colorful_sneaker/03", "dog8/00", "dog8/02", "rc_car/00", "rc_car/02",
    ),
}  # fmt: skip
LARGEST = {
    "test": [f"SR4KIQA/reference/{each}1_GT.jpg" for each in ("Animal", "Building", "CityStreetDay", "Face", "People")],
    "validation": [f"pristine/DreamBooth/colorful_sneaker/0{number}.jpg" for number in (1, 4)],
}
SMALL = {"test": "pristine/CID22/CID22-512/validation", "validation": "pristine/GB82"}
SCREENSHOTS = {"test": "terminal-chat-powershell.png", "validation": "tango-dark-color-scheme.png"}


def _wallpapers(root: Path, split: str) -> list[Path]:
    return [root / f"pristine/Budgie/{name}.jpg" for name in WALLPAPERS[split]]


def photos_of_2k(root: Path, split: str) -> Pictures:
    for file in [*_wallpapers(root, split), *(root / f"pristine/DreamBooth/{name}.jpg" for name in SUBJECTS[split])]:
        yield f"{file.parent.name}/{file.name}", fitted(2048, load_image(file))


def photos_of_11_megapixels(root: Path, split: str) -> Pictures:
    """Extended to 3840×2880 by their own mirror image, so that no pixel is resampled."""
    for file in [*_wallpapers(root, split), *(root / name for name in LARGEST[split])]:
        values = np.asarray(load_image(file))[:2880, :3840]
        padding = ((0, 2880 - values.shape[0]), (0, 3840 - values.shape[1]), (0, 0))
        yield file.name, Image.fromarray(np.pad(values, padding, mode="reflect"))


def small_photos(root: Path, split: str) -> Pictures:
    for file in sorted((root / SMALL[split]).glob("*.png"))[:20:2]:
        yield file.name, fitted(512, load_image(file))


def strips(root: Path, split: str) -> Pictures:
    """Four times as wide as high."""
    photos = [np.asarray(picture) for _, picture in small_photos(root, split)]
    for first in range(len(photos)):
        yield str(first), Image.fromarray(np.hstack([photos[(first + place) % len(photos)] for place in range(4)]))


def screenshot(markup: str) -> Picture:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        raise SystemExit("error: the screenshots need chromium on PATH")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        page, shot = Path(folder, "page.html"), Path(folder, "shot.png")
        flags += [f"--user-data-dir={folder}/profile", f"--screenshot={shot}", "--window-size=1280,800"]
        page.write_text(f"<!doctype html><meta charset=utf-8>{markup}", encoding="utf-8")
        subprocess.run([chromium, *flags, page.as_uri()], check=True, capture_output=True)
        return load_image(shot.read_bytes())


def _typed(text: str, font: str, size: int, paper: str, ink: str, shape: tuple[int, int]) -> Picture:
    face = ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{font}.ttf"), size)
    picture = Image.new("RGB", shape, paper)
    ImageDraw.Draw(picture).multiline_text((2 * size, 2 * size), text, ink, face, spacing=size // 2)
    return picture


def pages(root: Path, split: str) -> Pictures:
    size, text = (20, pydoc.__doc__) if split == "test" else (16, tempfile.__doc__)
    numbers = np.random.default_rng(size).integers(10, 99_999, (30, 12))
    cells = "".join("<tr>" + "".join(f"<td>{n:,}" for n in row) for row in numbers)
    yield (
        "article",
        screenshot(f"<body style='font: {size}px/1.5 serif; margin: 3em 12em'><h1>Manual</h1><p>{html.escape(text)}"),
    )
    yield (
        "spreadsheet",
        screenshot(f"<table border cellpadding=6 style='width: 100%; border-collapse: collapse'>{cells}"),
    )
    yield (
        "letter",
        _typed(
            textwrap.fill(" ".join(text.split() * 3), 84), "DejaVuSerif", size, "white", "black", (56 * size, 74 * size)
        ),
    )


def terminals(root: Path, split: str) -> Pictures:
    size, source = (16, Path(html.__file__)) if split == "test" else (14, Path(textwrap.__file__))
    style = f"background: #1e1e1e; color: #9cdcfe; font-size: {size}px"
    yield "editor", screenshot(f"<body style='{style}'><pre>{html.escape(source.read_text())}")
    yield "console", _typed(source.read_text()[:3000], "DejaVuSansMono", size, "black", "lightgrey", (1024, 768))
    yield SCREENSHOTS[split], load_image(root / "pristine/Screens" / SCREENSHOTS[split])


def empty_frames(root: Path, split: str) -> Pictures:
    size = (1024, 768) if split == "test" else (900, 600)
    for colour in ("black", "white", "grey", "blue"):
        yield colour, Image.new("RGB", size, colour)
    static = np.random.default_rng(0).integers(0, 256, (size[1], size[0], 3), dtype=np.uint8)
    yield "coloured static", Image.fromarray(static)
    yield "grey static", Image.fromarray(static[..., 0]).convert("RGB")


class Goal(NamedTuple):
    """`measure` turns a kind's rows into a value for each picture, and `summary` those into one."""

    case: str
    measure: Callable[[Rows], list[float]]
    limit: float
    words: str
    is_floor: bool = True
    summary: Callable[[list[float]], float] = fmean


def _falls(change: str, start: str, rows: Rows) -> list[float]:
    return [before["score"] - after["score"] for before, after in zip(rows[start], rows[change], strict=True)]


def falls(change: str, limit: float, start: str = "clean") -> Goal:
    return Goal(change, partial(_falls, change, start), limit, "mean fall")


def always_falls(change: str, limit: float) -> Goal:
    return Goal(change, partial(_falls, change, "clean"), limit, "smallest fall", summary=min)


def moves(change: str, limit: float) -> Goal:
    return Goal(change, lambda rows: [abs(each) for each in _falls(change, "clean", rows)], limit, "mean move", False)


def scores_at_most(change: str, limit: float) -> Goal:
    return Goal(change, lambda rows: [row["score"] for row in rows[change]], limit, "mean score", False)


def is_named(change: str, distortion: str) -> Goal:
    def named(rows: Rows) -> list[float]:
        return [row["distortion"] == distortion for row in rows[change] if "distortion" in row]

    return Goal(change, named, 0.7, f"share named `{distortion}`")


def field(name: str, rows: Rows) -> list[Any]:
    return [row[name] for row in rows["clean"] if name in row]


class Kind(NamedTuple):
    pictures: Callable[[Path, str], Pictures]
    changes: dict[str, Change]
    goals: list[Goal]


_HEAVY = {"JPEG at quality 10": partial(jpeg, 10), "noise of σ 25": partial(noise, 25), "blur of σ 3": partial(blur, 3)}
_LARGE = {"JPEG at quality 8": partial(jpeg, 8), "noise of σ 30": partial(noise, 30), "blur of σ 4": partial(blur, 4)}
_ENLARGED = {
    "a quarter, enlarged: bicubic": partial(enlarged, Image.Resampling.BICUBIC),
    "a quarter, enlarged: nearest": partial(enlarged, Image.Resampling.NEAREST),
    "a quarter, enlarged and sharpened": lambda each: sharpened(150, enlarged(Image.Resampling.BICUBIC, each)),
}
_NO_BETTER = {
    "its thumbnail of 352 pixels": partial(fitted, 352),
    "JPEG at quality 60": partial(jpeg, 60),
    "JPEG at quality 30": partial(jpeg, 30),
}
_GROUNDS = {f"on a {colour} ground": partial(on_ground, colour) for colour in ("white", "black")}
_BLURRED_THERE = {f"blurred {name}": lambda each, put=put: put(blur(3, each)) for name, put in _GROUNDS.items()}
_CORRUPT = {
    "a JPEG whose second half is missing": partial(broken_jpeg, lambda data, middle: data[:middle] + data[-2:]),
    "a JPEG that lost 4 kB": partial(broken_jpeg, lambda data, middle: data[:middle] + data[middle + 4096 :]),
}
_EXPOSURES = {"3 stops overexposed": partial(exposed, 3), "5 stops underexposed": partial(exposed, -5)}
_MISSED_FOCUS, _WRONG_COLOURS = "its middle out of focus", "green and pink: RGB decoded as YCbCr"
_HALF = "one half blurred"
_half_blurred = partial(blurred_within, "rectangle", (0.5, 0, 1, 1))
_MISHAPS = {
    **_CORRUPT,
    **_EXPOSURES,
    _MISSED_FOCUS: partial(blurred_within, "ellipse", (0.15, 0.1, 0.85, 0.9)),
    _WRONG_COLOURS: lambda each: Image.merge("YCbCr", each.split()).convert("RGB"),
    _HALF: _half_blurred,
}
_MISHAP_GOALS = [
    *(falls(name, 1.0) for name in _CORRUPT),
    *(scores_at_most(name, 3) for name in (*_EXPOSURES, _MISSED_FOCUS)),
    is_named(_MISSED_FOCUS, "blur"),
    scores_at_most(_WRONG_COLOURS, 3.3),
    is_named(_WRONG_COLOURS, "color"),
    falls(_HALF, 0.5),
]
_ON_TEXT = {
    "blur of σ 2": partial(blur, 2),
    "noise of σ 25": partial(noise, 25),
    "JPEG at quality 10": partial(jpeg, 10),
}
_TEXT_GOALS = [
    Goal("clean", partial(field, "score"), 3.3, "lowest score", summary=min),
    *(falls(name, 0.3) for name in _ON_TEXT),
]
_CLEAN_GOALS = [
    # A model without the class `none` counts a clean picture under `other`.
    Goal(
        "clean",
        lambda rows: [each in ("none", "other") for each in field("distortion", rows)],
        0.8,
        "share named faultless",
    ),
    Goal("clean", partial(field, "detail_cost"), 0.15, "mean cost of the tiles", False),
]

KINDS = {
    "2K photo": Kind(
        photos_of_2k,
        {**_HEAVY, **_ENLARGED, "over-sharpened": partial(sharpened, 300), **_NO_BETTER},
        [
            *_CLEAN_GOALS,
            *(goal for name in _HEAVY for goal in (falls(name, 1.0), always_falls(name, 0.2))),
            *(falls(name, 0.5) for name in _ENLARGED),
            falls("over-sharpened", 0.1),
            *(falls(name, 0) for name in _NO_BETTER),
        ],
    ),
    "11-megapixel photo": Kind(
        photos_of_11_megapixels, _LARGE, [*_CLEAN_GOALS, *(falls(name, 0.5) for name in _LARGE)]
    ),
    "512-pixel photo": Kind(
        small_photos,
        {**_GROUNDS, **_BLURRED_THERE, "in grey": lambda each: each.convert("L").convert("RGB"), **_MISHAPS},
        [
            _CLEAN_GOALS[0],
            *(goal for name in _GROUNDS for goal in (moves(name, 0.4), falls(f"blurred {name}", 1.0, start=name))),
            moves("in grey", 0.3),
            *_MISHAP_GOALS,
        ],
    ),
    "Strip of four photos": Kind(strips, {_HALF: _half_blurred}, [falls(_HALF, 0.5)]),
    "Page of text": Kind(pages, _ON_TEXT, _TEXT_GOALS),
    "Terminal": Kind(terminals, _ON_TEXT, _TEXT_GOALS),
    "Blank frame or static": Kind(
        empty_frames,
        {},
        [
            Goal("clean", partial(field, "score"), 2, "highest score", False, max),
            Goal("clean", lambda rows: [bool(each) for each in field("warning", rows)], 1, "share with a warning"),
        ],
    ),
}


def versions(kind: Kind, root: Path, split: str) -> Pictures:
    """Each picture clean and then with each change, under the change's name."""
    for _, picture in kind.pictures(root, split):
        yield "clean", picture
        yield from ((name, change(picture)) for name, change in kind.changes.items())


def verdicts(name: str, rows: Rows) -> list[dict[str, Any]]:
    """A record for each of a kind's goals that the model's rows can be held to."""
    records = []
    for goal in KINDS[name].goals:
        if values := goal.measure(rows):
            value = round(float(goal.summary(values)), 3)
            records.append(
                {"picture": name, "change": "" if goal.case == "clean" else goal.case, "pictures": len(values)}
                | {"measure": goal.words, "value": value, "at_least" if goal.is_floor else "at_most": goal.limit}
            )
    return records
