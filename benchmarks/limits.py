"""Put any checkpoint through the hard cases, and score styles that look like faults: the "Limits" of the model cards.

    python benchmarks/limits.py --root DATA [MODEL...]    # prints the cases, and writes limits.json beside the weights
    python -m hf_ciqa.hub.cards

hard_cases.py has the cases. `--split validation` takes other pictures and writes nothing; use it to compare attempts.

Screenshots are taken with Chromium and drawings are made here, so both are undamaged and unrated. The photos are from
BIQ2021's validation part, and their kinds are model-labelled from thumbnails. Daylight scenes are the control.
Well-rated photos were preferred, since the question is whether a deliberate style is mistaken for a fault.
"""

import html
import io
import pydoc
from collections import defaultdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from hard_cases import KINDS, Pictures, Rows, screenshot, verdicts, versions
from matplotlib.cbook import get_sample_data
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle
from PIL import Image, ImageFilter
from tqdm import tqdm

import hf_ciqa
from hf_ciqa.files import write_json
from hf_ciqa.hub.cards.limits import case_table
from hf_ciqa.hub.saved_checkpoint import FORMAT_VERSION, LIMITS, shipped, weights_digest
from hf_ciqa.models.images import load_image
from hf_ciqa.zoo.checkpoints import ZOO_NAMES, packed_folder
from hf_ciqa.zoo.names import resolve

BLUR_SIGMA, JPEG_QUALITY = 2, 10
PHOTOS = {
    "Night scenes": (
        "ss03 (6419).jpg", "ss03 (2866).jpg", "ss03 (918).jpg", "ss03 (515).jpg",
        "ss03 (1991).jpg", "ss03 (2512).jpg", "ss03 (897).jpg", "ss01 (182).jpg",
    ),
    "Shallow focus": (
        "ss03 (6085).jpg", "ss03 (5047).jpg", "ss03 (5803).jpg", "ss03 (7788).jpg",
        "ss03 (7448).jpg", "ss02 (2).jpg", "ss03 (3165).jpg", "ss03 (5187).jpg",
    ),
    "Daylight scenes, for comparison": (
        "ss03 (3985).jpg", "ss03 (6684).jpg", "ss03 (1012).jpg", "ss03 (3976).jpg",
        "ss03 (2100).jpg", "ss03 (2675).jpg", "ss03 (1550).jpg", "ss03 (4725).jpg",
    ),
}  # fmt: skip


class Split(StrEnum):
    test = "test"
    validation = "validation"


def screenshots() -> Pictures:
    numbers = np.random.default_rng(0).integers(10, 99_999, (30, 12))
    cells = "".join("<tr>" + "".join(f"<td>{n:,}" for n in row) for row in numbers)
    source, manual = html.escape(Path(html.__file__).read_text()), html.escape(pydoc.__doc__ or "")
    fields = "".join(f"<p><label>{name}<br><input size=50></label>" for name in ("Name", "Street", "Town", "Country"))
    pages = {
        "article": f"<body style='font: 20px/1.5 serif; margin: 3em 12em'><h1>pydoc</h1><p>{manual}",
        "dark terminal": f"<body style='background: #1e1e1e; color: #9cdcfe'><pre style='font-size: 16px'>{source}",
        "spreadsheet": f"<table border cellpadding=6 style='width: 100%; border-collapse: collapse'>{cells}",
        "form": "<body style='font: 18px sans-serif; margin: 0'><h1 style='background: #2563eb; color: white; "
        f"margin: 0; padding: 1em'>Delivery</h1><div style='margin: 3em'>{fields}<button>Continue</button>",
    }
    return ((name, screenshot(markup)) for name, markup in pages.items())


def drawings() -> Pictures:
    chart, curve, cartoon = (Figure(figsize=(8, 6), dpi=100).add_subplot() for _ in range(3))
    chart.bar(list("ABCDEF"), [3, 7, 4, 9, 5, 6], color=[f"C{n}" for n in range(6)])
    turn = np.linspace(0, 10 * np.pi, 4000)
    curve.plot(2 * np.cos(turn) + 3 * np.cos(turn * 0.4), 2 * np.sin(turn) - 3 * np.sin(turn * 0.4), "k")
    for shape in (
        Rectangle((0, 0), 1, 1, fc="skyblue"),
        Rectangle((0, 0), 1, 0.3, fc="yellowgreen"),
        Circle((0.8, 0.8), 0.1, fc="gold"),
        Rectangle((0.2, 0.2), 0.35, 0.3, fc="wheat"),
        Rectangle((0.33, 0.2), 0.09, 0.18, fc="sienna"),
        Polygon([(0.15, 0.5), (0.6, 0.5), (0.375, 0.75)], fc="firebrick"),
    ):
        cartoon.add_patch(shape).set(edgecolor="black", linewidth=2)
    for axes in (curve, cartoon):
        axes.set_position((0, 0, 1, 1))
        axes.set_axis_off()
    for name, axes in {"bar chart": chart, "line drawing": curve, "flat cartoon": cartoon}.items():
        axes.figure.savefig(buffer := io.BytesIO(), format="png")
        yield name, load_image(buffer.getvalue())
    slide = Image.new("RGB", (640, 360), "white")
    slide.paste(load_image(get_sample_data("logo2.png", asfileobj=False)), (50, 115))
    yield "Matplotlib's logo", slide


def all_pictures(root: Path) -> dict[str, list[dict[str, Any]]]:
    """For each kind, rows of `name`, `image` and `rating`."""
    made = {"Screenshots": screenshots(), "Drawings": drawings()}
    kinds = {kind: [{"name": n, "image": i, "rating": None} for n, i in each] for kind, each in made.items()}
    validation = hf_ciqa.load_dataset("biq2021", root)["validation"]
    places = {name.rpartition("/")[2]: place for place, name in enumerate(validation["name"][:])}
    for kind, names in PHOTOS.items():
        rows = (validation[places[name]] for name in names)
        kinds[kind] = [{"name": r["name"], "image": load_image(r["image"]), "rating": r["score"]} for r in rows]
    return kinds


def measure(scorer: Any, picture: dict[str, Any]) -> dict[str, Any]:
    image = picture["image"]
    image.save(jpeg := io.BytesIO(), "JPEG", quality=JPEG_QUALITY)
    rows = scorer([image, image.filter(ImageFilter.GaussianBlur(BLUR_SIGMA)), jpeg.getvalue()], errors="raise")
    scores = {key: round(row["score"], 3) for key, row in zip(("score", "blurred", "compressed"), rows, strict=True)}
    return {"name": picture["name"], "rating": picture["rating"] and round(picture["rating"], 3), **scores}


def folder_of(model: str) -> Path:
    """A zoo checkpoint's limits go into the package, not into the cached copy."""
    return packed_folder(model) if model in ZOO_NAMES else Path(resolve(model))


def hard_cases(scorers: dict[Path, Any], root: Path, split: str) -> dict[Path, list[dict[str, Any]]]:
    """Each picture is made once for all the models, as making a large one takes longer than scoring it."""
    records: dict[Path, list[dict[str, Any]]] = {folder: [] for folder in scorers}
    for name, kind in tqdm(KINDS.items(), "hard cases", leave=False, disable=None):
        rows: dict[Path, Rows] = {folder: defaultdict(list) for folder in scorers}
        for change, picture in versions(kind, root, split):
            for folder, scorer in scorers.items():
                rows[folder][change].append({"warning": None} | scorer(picture))
        for folder in scorers:
            records[folder] += verdicts(name, rows[folder])
    return records


def main(
    root: Annotated[Path, typer.Option(help="The folder that holds BIQ2021, SR4KIQA and `pristine`.")],
    models: Annotated[
        list[str] | None, typer.Argument(help="Zoo names or folders; else those of the zoo whose limits are stale.")
    ] = None,
    split: Annotated[Split, typer.Option(help="The pictures of the hard cases.")] = Split.test,
) -> None:
    folders = [folder_of(model) for model in models or []]
    folders = folders or [each.folder for each in shipped() if "cases" not in each.limits]
    if not folders:
        return
    scorers = {folder: hf_ciqa.pipeline(folder, device="cpu") for folder in folders}
    cases = hard_cases(scorers, root, split.value)
    for folder in folders:
        print(f"{folder}\n\n{case_table(cases[folder])}\n", flush=True)
    if split != Split.test:
        return
    kinds = all_pictures(root)
    for folder, scorer in scorers.items():
        record = {
            "format_version": FORMAT_VERSION,
            "weights": weights_digest(folder),
            "blur_sigma": BLUR_SIGMA,
            "jpeg_quality": JPEG_QUALITY,
            "kinds": {kind: [measure(scorer, picture) for picture in pictures] for kind, pictures in kinds.items()},
            "cases": cases[folder],
        }
        write_json(folder / LIMITS, record)
        print(folder / LIMITS)


if __name__ == "__main__":
    typer.run(main)
