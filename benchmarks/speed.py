"""File to score, warm, turn about with pyiqa's LIQE: time, peak memory and the share of the matrix-multiply peak."""

import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import torch
from measuring import Worker, conditions, print_table, timing_parser, turn_about
from stand_ins import TIMED_SIZES, VIT_B_32, clip_weights, save_as_pyiqa, timed_photo
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from hf_ciqa.convert.liqe import convert_liqe
from hf_ciqa.models.products import linear
from hf_ciqa.zoo.loading import cpu_lacks, load


@torch.no_grad()
def matrix_multiply_peak(dtype: str, clock: str) -> float:
    """Operations a second: the best of several products of square matrices, by torch's usual library and by oneDNN."""
    now = {"wall": time.perf_counter, "cpu": time.process_time}[clock]
    best = 0.0
    for side in (1024, 2048):
        layer = torch.nn.Linear(side, side, bias=False, dtype=getattr(torch, dtype))
        inputs = torch.randn_like(layer.weight)
        for product in (layer, partial(linear, layer)) * 5:
            start = now()
            product(inputs)
            best = max(best, 2 * side**3 / (now() - start))
    return best


def operations(model: str, path: Path, *, every_token: bool = False) -> int:
    """In the convolutions and matrix products for one image. pyiqa works out `every_token`, as training does."""
    network, processor = load(model, device="cpu")
    # With gradients on and attention spelled out, only operators run that the counter knows.
    with sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter:
        network.train(every_token)(**processor(path))
    return counter.get_total_flops()


def main() -> None:
    parser = timing_parser(__doc__)
    parser.add_argument("--beside", nargs="*", default=["liqe-r18"], help="further models")
    parser.add_argument("--pyiqa-python", required=True, help="the Python of an environment that has pyiqa")
    arguments = parser.parse_args()
    dtypes = ["float32"] if cpu_lacks("bfloat16") else ["float32", "bfloat16"]

    rows = []
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        file, vit = save_as_pyiqa(clip_weights(**VIT_B_32), Path(folder, "liqe_koniq.pt")), f"{folder}/converted"
        peer = running.enter_context(Worker("pyiqa", file, 5, python=arguments.pyiqa_python))
        convert_liqe(file, vit)
        models = {"pyiqa, ViT-B/32": vit, "hf-ciqa, ViT-B/32": vit}
        models |= {Path(each).name: each for each in (arguments.model, *arguments.beside)}
        peer_name, *our_names = models
        workers = {(peer_name, "float32"): peer} | {
            (name, dtype): running.enter_context(Worker("hf-ciqa", models[name], dtype))
            for name in our_names
            for dtype in dtypes
        }
        photos = {size: timed_photo(size, folder) for size in TIMED_SIZES}
        for worker in workers.values():
            worker.score(photos[TIMED_SIZES[0]])
        peaks = {dtype: matrix_multiply_peak(dtype, arguments.clock) for dtype in dtypes}

        # The smaller photo comes first, since a process's peak memory never falls.
        for (width, height), path in photos.items():
            results = turn_about(workers, path, arguments.rounds, arguments.clock)
            work = {name: operations(model, path, every_token=name == peer_name) for name, model in models.items()}
            for (name, dtype), result in results.items():
                seconds = result["seconds"]
                ratio = results[peer_name, "float32"]["seconds"] / seconds
                figures = [f"{seconds:.3f}", f"{ratio:.2f}×", f"{result['peak'] / 1e9:.2f}"]
                rows.append([f"{width}×{height}", name, dtype, *figures, f"{work[name] / seconds / peaks[dtype]:.0%}"])

    peak = ", ".join(f"{each / 1e9:.0f} GFLOP/s in {dtype}" for dtype, each in peaks.items())
    print(f"{conditions(arguments.clock)}; median of {arguments.rounds}. Matrix-multiply peak: {peak}.\n")
    print_table(["JPEG", "Scorer", "Precision", "Seconds", "Speed against pyiqa", "Peak GB", "Share of peak"], rows)


if __name__ == "__main__":
    main()
