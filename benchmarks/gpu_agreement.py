"""Measure how a GPU's results differ from the CPU's for each decoder, and whether repeated runs agree.

With `--device cpu` it runs the GPU's pixel path on the CPU, which isolates the effect of resizing in torch.
"""

import argparse
import random
from contextlib import nullcontext
from unittest import mock

import numpy as np
import torch
from measuring import conditions, print_table

import hf_ciqa
from hf_ciqa.models import image_stream
from hf_ciqa.scoring.jobs.image_sources import find_images
from hf_ciqa.zoo.checkpoints import DEFAULT_MODEL

MEAN_BOUND, WORST_BOUND = 0.02, 0.15
EXACT_FIELDS = ("width", "height", "warning", "error")


def compared(runs: list[list[dict]], reference: list[dict]) -> list[object]:
    pairs = list(zip(runs[0], reference, strict=True))
    gaps = np.array([abs(row["score"] - known["score"]) for row, known in pairs if row["score"] and known["score"]])
    other_rows = sum(any(row[name] != known[name] for name in EXACT_FIELDS) for row, known in pairs)
    is_repeatable = all(run == runs[0] for run in runs)
    meets = is_repeatable and not other_rows and gaps.mean() <= MEAN_BOUND and gaps.max() <= WORST_BOUND
    repeats = ("yes" if is_repeatable else "no") if runs[1:] else "one run"
    return [f"{gaps.mean():.4f}", f"{gaps.max():.4f}", other_rows, repeats, "yes" if meets else "no"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--model", default=DEFAULT_MODEL)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--each", type=int, default=5000, help="the most files of each folder")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    draw, files = random.Random(0), []
    for found in (list(find_images([each])) for each in arguments.folders):
        files += draw.sample(found, min(arguments.each, len(found)))
    draw.shuffle(files)

    torch.backends.cudnn.allow_tf32 = False
    reference, on_cpu, rows = hf_ciqa.pipeline(arguments.model, device="cpu")(files), arguments.device == "cpu", []
    with mock.patch.object(image_stream, "is_accelerator", lambda _: True) if on_cpu else nullcontext():
        for dtype in ["float32"] if on_cpu else ["float32", "float16"]:
            scorer = hf_ciqa.pipeline(arguments.model, device=arguments.device, dtype=dtype)
            for decoder in image_stream.DECODERS[: 1 if on_cpu else None]:
                runs = [scorer(files, decoder=decoder) for _ in range(arguments.runs)]
                rows.append([dtype, decoder, *compared(runs, reference)])
    print(f"{conditions() if on_cpu else torch.cuda.get_device_name(arguments.device)}; {len(files):,} files.\n")
    figures = ["Mean difference", "Largest", "Other sizes, warnings or errors", "Runs agree", "Within the bounds"]
    print_table(["Precision", "Decoder", *figures], rows)


if __name__ == "__main__":
    main()
