"""Accuracy against speed, for every checkpoint and back end, and how far ONNX, int8 and bfloat16 move scores.

python benchmarks/precision.py --root DATA --plot docs/accuracy-and-speed.png

`--save` also stores PyTorch's throughputs in hf_ciqa/zoo/speed.json, for `hf-ciqa models` and the cards' index.
"""

import argparse
import tempfile
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, ScalarFormatter
from measuring import Worker, conditions, interleaved, print_table
from stand_ins import TIMED_SIZES, timed_folder, timed_photo

import hf_ciqa
from hf_ciqa.data.load import image_sources
from hf_ciqa.files import write_json
from hf_ciqa.metrics import srcc
from hf_ciqa.scoring.backends.choice import Backend
from hf_ciqa.zoo.checkpoints import DEFAULT_MODEL, ZOO_NAMES
from hf_ciqa.zoo.comparison import SPEED_FILE
from hf_ciqa.zoo.loading import cpu_lacks

MARKERS = {"torch": "o", "onnx": "s", "onnx-int8": "^"}
TIMED_PICTURES = 16


class Point(NamedTuple):
    srcc: float
    mean_change: float
    largest_change: float
    throughput: float  # images per second


def simulate_bfloat16(model: Any) -> None:
    """Round a backbone's weights, and every layer's input and output, and add up in float32.

    That is what bfloat16 instructions do. Without them, torch's own bfloat16 takes seconds for each crop.
    """
    for backbone in model.backbones():
        backbone.bfloat16().float()
        for layer in backbone.modules():
            if isinstance(layer, torch.nn.Conv2d):
                layer.register_forward_pre_hook(lambda _, inputs: inputs[0].bfloat16().float())
            if isinstance(layer, torch.nn.Conv2d | torch.nn.BatchNorm2d | torch.nn.ReLU):
                layer.register_forward_hook(lambda _, __, output: output.bfloat16().float())


def scorer_of(model: str, form: str) -> Any:
    if form != "bfloat16":
        return hf_ciqa.pipeline(model, backend=form, device="cpu")
    scorer = hf_ciqa.pipeline(model, device="cpu", dtype=None if cpu_lacks(form) else form)
    if cpu_lacks(form):
        simulate_bfloat16(scorer.model)
    return scorer


def points_of(model: str, forms: list[str], sets: list[Any], timed: Path) -> dict[str, Point]:
    points, exact = {}, None
    for form in forms:
        scorer = scorer_of(model, form)
        scores = [np.array([row["score"] for row in scorer(image_sources(each))]) for each in sets]
        exact = exact or scores
        changes = np.abs(np.concatenate(scores) - np.concatenate(exact))
        agreement = np.mean([srcc(own, list(each["score"])) for own, each in zip(scores, sets, strict=True)])
        seconds = np.nan
        if not cpu_lacks(form):
            with Worker("hf-ciqa", model, form) as worker:
                seconds = interleaved({form: worker}, timed, 2, "wall", min)[form]["seconds"]
        points[form] = Point(agreement, changes.mean(), changes.max(), 1 / seconds)
    return points


def plot(points: dict[str, dict[str, Point]], file: Path) -> None:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="1024×768 JPEGs a second, over a folder", ylabel="mean SRCC")
    handles = []
    for (model, forms), colour in zip(points.items(), cycle([*(f"C{each}" for each in range(10)), "black"])):
        shown = [forms[each] for each in MARKERS]
        speeds, accuracies = [each.throughput for each in shown], [each.srcc for each in shown]
        handles += axes.plot(speeds, accuracies, color=colour, label=model)
        for each, marker in zip(shown, MARKERS.values(), strict=True):
            axes.plot(each.throughput, each.srcc, marker=marker, color=colour)
    handles += [Line2D([], [], color="grey", marker=each, linestyle="", label=name) for name, each in MARKERS.items()]
    low, high = axes.get_xlim()
    axes.set_xticks(
        [each for each in (0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 200, 500) if low <= each <= high]
    )
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)
    figure.legend(handles=handles, loc="outside right upper")
    figure.savefig(file, dpi=110)


def speed(point: Point) -> str:
    return "not timed" if np.isnan(point.throughput) else f"{point.throughput:.1f}"


def save_speeds(points: dict[str, dict[str, Point]]) -> None:
    speeds = {model: round(forms["torch"].throughput, 1) for model, forms in points.items()}
    timed = f"a folder of {TIMED_PICTURES} JPEGs of {'×'.join(map(str, TIMED_SIZES[0]))} pixels"
    write_json(SPEED_FILE, {"format_version": 1, "hardware": conditions(), "input": timed, "images_per_second": speeds})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=ZOO_NAMES)
    parser.add_argument("--root", required=True, help="the folder that holds CLIVE, BIQ2021 and liqe-splits")
    parser.add_argument("--images", type=int, default=233, help="of each set's test part")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--save", action="store_true", help="replace the package's stored throughputs with these")
    given = parser.parse_args()
    sets = [
        hf_ciqa.load_dataset(name, given.root, splits=splits)["test"].shuffle(seed=0)
        for name, splits in (("clive", "liqe-splits"), ("biq2021", None))
    ]
    sets = [each.select(range(min(given.images, len(each)))) for each in sets]
    with tempfile.TemporaryDirectory() as folder:
        timed = timed_folder(timed_photo(TIMED_SIZES[0], folder), TIMED_PICTURES)
        points = {
            Path(model).name: points_of(model, [*Backend, *["bfloat16"] * (model == DEFAULT_MODEL)], sets, timed)
            for model in given.models
        }
    simulated = " bfloat16 is simulated." if cpu_lacks("bfloat16") else ""
    print(f"{conditions('wall')}; {len(sets[0])} test images of CLIVE and {len(sets[1])} of BIQ2021.{simulated}\n")
    rows = [
        [model, form, f"{each.srcc:.3f}", f"{each.mean_change:.5f}", f"{each.largest_change:.5f}", speed(each)]
        for model, forms in points.items()
        for form, each in forms.items()
    ]
    print_table(["Model", "Back end", "Mean SRCC", "Mean change", "Largest change", "Pictures a second"], rows)
    if given.plot:
        plot(points, given.plot)
    if given.save:
        save_speeds(points)


if __name__ == "__main__":
    main()
