"""Time warm file-to-score runs, interleaved with pyiqa's LIQE, with peak memory and the share of peak FLOP/s."""

import tempfile
import time
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

import torch
from measuring import Worker, conditions, interleaved, print_table, timing_parser
from stand_ins import TIMED_SIZES, VIT_B_32, clip_weights, save_as_pyiqa, timed_folder, timed_photo
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

import hf_ciqa
from hf_ciqa.convert.liqe import convert_liqe
from hf_ciqa.models.onednn import linear
from hf_ciqa.zoo.loading import choose_device, cpu_lacks, load

FOLDER_SIZES = {"cpu": 24, "cuda": 256}


@torch.no_grad()
def matrix_multiply_peak(dtype: str, clock: str, device: torch.device) -> float:
    """Operations a second: the best of several products of square matrices, by torch's usual library and by oneDNN."""

    def now() -> float:
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        return {"wall": time.perf_counter, "cpu": time.process_time}[clock]()

    best = 0.0
    for side in (4096, 8192) if device.type == "cuda" else (1024, 2048):
        layer = torch.nn.Linear(side, side, bias=False, dtype=getattr(torch, dtype), device=device)
        inputs = torch.randn_like(layer.weight)
        for multiply in (layer, partial(linear, layer)) * 5:
            start = now()
            multiply(inputs)
            best = max(best, 2 * side**3 / (now() - start))
    return best


def operations(model: str, path: Path, *, every_token: bool = False) -> int:
    """In the convolutions and matrix products for one image. pyiqa works out `every_token`, as training does."""
    network, processor = load(model, device="cpu")
    # With gradients on and attention spelled out, only operators run that the counter knows.
    with sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter:
        network.train(every_token)(**processor(path))
    return counter.get_total_flops()


def forms_on(device: torch.device) -> list[str]:
    if device.type == "cuda":
        return ["torch", "bfloat16" if torch.cuda.is_bf16_supported(including_emulation=False) else "float16"]
    return ["torch", *["bfloat16"] * (not cpu_lacks("bfloat16")), "onnx", "onnx-int8"]


def main() -> None:
    parser = timing_parser(__doc__)
    parser.add_argument("--beside", nargs="*", default=["liqe-r18"], help="further models")
    parser.add_argument("--quick", action="store_true", help="only the smaller photo, and without our own ViT-B/32")
    parser.add_argument("--pyiqa-python", required=True, help="the Python of an environment that has pyiqa")
    parser.add_argument("--device", default="cpu", help="cpu, cuda or cuda:1")
    arguments = parser.parse_args()
    device, clock = choose_device(arguments.device), arguments.clock
    if device.type not in FOLDER_SIZES or (device.type, clock) == ("cuda", "cpu"):
        parser.error("--device is the CPU or a CUDA card, and a card is timed by the wall clock")
    forms = forms_on(device)
    dtypes = {form: form if "float" in form else "float32" for form in forms}

    rows = []
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        file, vit = save_as_pyiqa(clip_weights(**VIT_B_32), Path(folder, "liqe_koniq.pt")), f"{folder}/converted"
        convert_liqe(file, vit)
        models = {} if arguments.quick else {"hf-ciqa, ViT-B/32": vit}
        models |= {Path(each).name: each for each in (arguments.model, *arguments.beside)}
        for model, form in product(models.values(), forms):
            if form.startswith("onnx"):  # Exporting would count towards a worker's peak memory.
                hf_ciqa.pipeline(model, backend=form)
        peer = ("pyiqa, ViT-B/32", "torch")
        workers = {peer: running.enter_context(Worker("pyiqa", file, 5, device, python=arguments.pyiqa_python))}
        for name, form in product(models, forms):
            workers[name, form] = running.enter_context(Worker("hf-ciqa", models[name], form, device))
        # On a CPU batches gain pyiqa nothing, and a folder of large photos would take it many minutes.
        batching = {name: worker for name, worker in workers.items() if name != peer or device.type == "cuda"}
        photos = {size: timed_photo(size, folder) for size in TIMED_SIZES[: 1 if arguments.quick else None]}
        for worker in workers.values():
            worker.score(photos[TIMED_SIZES[0]])
        peaks = {dtype: matrix_multiply_peak(dtype, clock, device) for dtype in dict.fromkeys(dtypes.values())}

        # The smaller photo comes first, since a process's peak memory never falls.
        for (width, height), path in photos.items():
            alone = interleaved(workers, path, arguments.rounds, clock)
            together = alone | interleaved(batching, timed_folder(path, FOLDER_SIZES[device.type]), 2, clock, min)
            work = {name: operations(model, path) for name, model in models.items()}
            work[peer[0]] = operations(vit, path, every_token=True)
            for name, form in workers:
                row = [f"{width}×{height}", name, f"torch, {form}" if "float" in form else form]
                for results in (alone, together):
                    seconds = results[name, form]["seconds"]
                    share = work[name] / seconds / peaks[dtypes[form]]
                    row += [f"{seconds:.3f}", f"{results[peer]['seconds'] / seconds:.1f}×", f"{share:.0%}"]
                rows.append([*row, f"{together[name, form]['peak'] / 1e9:.2f}"])

    peak = ", ".join(f"{each / 1e9:.0f} GFLOP/s in {dtype}" for dtype, each in peaks.items())
    card = f"{torch.cuda.get_device_name(device)}, " if device.type == "cuda" else ""
    print(f"{card}{conditions(clock)}; median of {arguments.rounds}. Matrix-multiply peak: {peak}.\n")
    figures = ["Against pyiqa", "Share of peak"]
    print_table(["JPEG", "Scorer", "Back end", "Seconds", *figures, "In a folder", *figures, "Peak GB"], rows)


if __name__ == "__main__":
    main()
