"""What bfloat16, ONNX and int8 do to scores and SRCC on CLIVE's test part, and how fast the ONNX files are."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch
from measuring import Worker, conditions, print_table, timing_parser, turn_about
from scipy.stats import spearmanr
from stand_ins import TIMED_SIZES, timed_photo

import hf_ciqa
from hf_ciqa.cli.commands.export import CALIBRATION_PHOTOS
from hf_ciqa.convert.onnx_export import export_onnx
from hf_ciqa.data.load import image_sources
from hf_ciqa.zoo.loading import cpu_lacks, load


def simulate_bfloat16(model: Any) -> None:
    """Round a convolutional backbone's weights, and every layer's input and output, and add up in float32.

    That is what bfloat16 instructions do. Without them, torch's own bfloat16 takes seconds for each crop.
    """
    for backbone in model.backbones():
        backbone.bfloat16().float()
        for layer in backbone.modules():
            if isinstance(layer, torch.nn.Conv2d):
                layer.register_forward_pre_hook(lambda _, inputs: inputs[0].bfloat16().float())
            if isinstance(layer, torch.nn.Conv2d | torch.nn.BatchNorm2d | torch.nn.ReLU):
                layer.register_forward_hook(lambda _, __, output: output.bfloat16().float())


def torch_scores(model: str, paths: list[Any]) -> dict[str, list[float]]:
    scorers = {"torch, float32": hf_ciqa.pipeline(model, device="cpu")}
    if cpu_lacks("bfloat16"):
        scorers["torch, bfloat16 (simulated)"] = simulated = hf_ciqa.pipeline(model, device="cpu")
        simulate_bfloat16(simulated.model)
    else:
        scorers["torch, bfloat16"] = hf_ciqa.pipeline(model, device="cpu", dtype="bfloat16")
    return {name: [row["score"] for row in scorer(paths)] for name, scorer in scorers.items()}


def print_accuracy(scores: dict[str, list[float]], ratings: list[float]) -> None:
    rows = []
    for name, each in scores.items():
        change = np.abs(np.subtract(each, scores["torch, float32"]))
        rows.append([name, *(f"{figure:.4f}" for figure in (spearmanr(each, ratings)[0], change.mean(), change.max()))])
    print_table(["Scorer", "SRCC", "Mean change of score", "Largest change"], rows)


def main() -> None:
    parser = timing_parser(__doc__)
    parser.add_argument("--root", required=True, help="the folder that holds CLIVE")
    parser.add_argument("--splits", required=True, help="the LIQE authors' split files, which the zoo was trained with")
    parser.add_argument("--images", type=int, help="score only the first so many")
    arguments = parser.parse_args()
    model, clive = arguments.model, hf_ciqa.load_dataset("clive", arguments.root, splits=arguments.splits)
    paths = image_sources(clive["test"])[: arguments.images]
    training = image_sources(clive["train"])
    calibration = training[:: len(training) // CALIBRATION_PHOTOS][:CALIBRATION_PHOTOS]

    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        workers = {"torch, float32": running.enter_context(Worker("hf-ciqa", model, "float32"))}
        scores, megabytes = torch_scores(model, paths), {}
        for name, photos in (("ONNX, float32", None), ("ONNX, int8", calibration)):
            file = Path(folder, f"{len(workers)}.onnx")
            export_onnx(*load(model, device="cpu"), file, int8_photos=photos)
            workers[name] = running.enter_context(Worker("onnx", file))
            scores[name] = [workers[name].score(path)["score"] for path in paths]
            megabytes[name] = f"{file.stat().st_size / 1e6:.0f}"
        workers["torch, float32"].score(paths[0])
        timings = [
            turn_about(workers, timed_photo(size, folder), arguments.rounds, arguments.clock) for size in TIMED_SIZES
        ]

    print(f"{Path(model).name} on {len(paths)} of CLIVE's test images; int8 calibrated on {len(calibration)} of its "
          "training images.\n")  # fmt: skip
    print_accuracy(scores, list(clive["test"]["score"])[: len(paths)])
    print(f"{conditions(arguments.clock)}; median of {arguments.rounds}; from a JPEG file to its score.\n")
    rows = []
    for name in workers:
        seconds = [f"{each[name]['seconds']:.3f}" for each in timings]
        rows.append([name, *seconds, f"{timings[-1][name]['peak'] / 1e9:.2f}", megabytes.get(name, "")])
    print_table(["Scorer", *("Seconds at {}×{}".format(*size) for size in TIMED_SIZES), "Peak GB", "File MB"], rows)


if __name__ == "__main__":
    main()
