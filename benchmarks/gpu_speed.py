"""Pictures a second on a GPU, from files to the rows of `hf-ciqa score --output`, beside pyiqa's LIQE in batches."""

import argparse
import statistics
import tarfile
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from measuring import CORES, Worker, conditions, print_table
from PIL import Image
from stand_ins import VIT_B_32, clip_weights, photo, save_as_pyiqa, timed_folder, timed_photo

import hf_ciqa
from hf_ciqa.cli.main import app
from hf_ciqa.convert.liqe import convert_liqe
from hf_ciqa.scoring.jobs.scorer import Scorer
from hf_ciqa.zoo.checkpoints import DEFAULT_MODEL

SHAPES = (1, 4 / 3, 3 / 4, 3 / 2, 2 / 3, 16 / 9)
MIXED_SIZES = 256


def seconds(work: Callable[[], object]) -> float:
    """All that is timed here ends with results on the host, so it has waited for the device."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def mixed_folder(folder: Path, count: int) -> Path:
    """From 0.2 to 2 megapixels, with no two sizes alike in a batch."""
    folder.mkdir()
    draw = np.random.default_rng(0)
    for number in range(count):
        file = folder / f"{number:06}.jpg"
        if number < MIXED_SIZES:
            pixels, shape = draw.uniform(0.2e6, 2e6), draw.choice(SHAPES)
            photo(round((pixels * shape) ** 0.5), round((pixels / shape) ** 0.5), number).save(file, quality=90)
        else:
            file.hardlink_to(folder / f"{number % MIXED_SIZES:06}.jpg")
    return folder


def as_tar(folder: Path) -> Path:
    with tarfile.open(shard := folder.with_suffix(".tar"), "w", dereference=True) as archive:
        for file in sorted(folder.iterdir()):
            archive.add(file, file.name)
    return shard


def command_seconds(path: Path, flags: list[str], *clocks: Callable[[], float]) -> list[float]:
    """The time of `hf-ciqa score` on each clock, from when the model is loaded."""
    started, load = [], Scorer.__init__

    def noting(*arguments: object, **options: object) -> None:
        load(*arguments, **options)
        started.extend(clock() for clock in clocks)

    with mock.patch.object(Scorer, "__init__", noting):
        if app(["score", str(path), *flags], standalone_mode=False):
            raise SystemExit(f"{path}: not all were scored")
    return [clock() - start for clock, start in zip(clocks, started, strict=True)]


def command_rate(path: Path, count: int, flags: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return count / command_seconds(path, ["--output", f"{folder}/scores.csv", *flags], time.perf_counter)[0]


def decode(file: Path) -> None:
    Image.open(file).load()


def decoding_rate(folder: Path) -> float:
    files = sorted(folder.iterdir())
    with ProcessPoolExecutor(CORES, get_context("fork")) as pool:
        list(pool.map(decode, files[: 2 * CORES]))
        return len(files) / seconds(lambda: list(pool.map(decode, files, chunksize=4)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=[DEFAULT_MODEL, "liqe-base", "ViT-B/32"])
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--dtype", default="float16")
    parser.add_argument("--files", type=int, default=8192, help="of 1024×768; an eighth as many PNG and large files")
    parser.add_argument("--pyiqa-python", help="the Python of an environment that has pyiqa")
    arguments = parser.parse_args()
    device, many, few = torch.device(arguments.device), arguments.files, max(1, arguments.files // 8)
    decoders = ["pillow", "nvjpeg"] if device.type == "cuda" else ["pillow"]

    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        small, large = (timed_photo(size, folder) for size in ((1024, 768), (4000, 3000)))
        Image.open(small).save(png := Path(folder, "lossless.png"))
        inputs = {"JPEG, 1024×768": (timed_folder(small, many), many)}
        inputs["The same in a tar shard"] = (as_tar(small.with_suffix("")), many)
        inputs["JPEG, 12 megapixels"] = (timed_folder(large, few), few)
        inputs["JPEG, 0.2 to 2 megapixels"] = (mixed_folder(Path(folder, "mixed"), many), many)
        inputs["PNG, 1024×768"] = (timed_folder(png, few), few)
        rows = [["Decoding alone, on all cores", "PNG, 1024×768", "pillow", decoding_rate(png.with_suffix(""))]]

        if arguments.pyiqa_python or "ViT-B/32" in arguments.models:
            weights = save_as_pyiqa(clip_weights(**VIT_B_32), Path(folder, "liqe_koniq.pt"))
            convert_liqe(weights, f"{folder}/ViT-B/32")
        if arguments.pyiqa_python:
            peer = running.enter_context(Worker("pyiqa", weights, 5, device, python=arguments.pyiqa_python))
            alone = statistics.median(peer.score(small)["wall"] for _ in range(9))
            rows.append(["pyiqa", "One 1024×768 file at a time", "pillow", 1 / alone])
            for name, picture in (("JPEG, 1024×768", small), ("JPEG, 12 megapixels", large)):
                (copy := picture.with_stem(f"peer-{picture.stem}")).hardlink_to(picture)
                files = timed_folder(copy, max(inputs[name][1] // 32, 2))
                rows.append(["pyiqa", name, "pillow", 1 / min(peer.score(files)["wall"] for _ in range(2))])

        for name in arguments.models:
            model = f"{folder}/{name}" if name == "ViT-B/32" else name
            flags = ["--model", model, "--device", str(device), "--dtype", arguments.dtype]
            scorer = hf_ciqa.pipeline(model, device=device, dtype=arguments.dtype)
            tensors = (
                torch.from_numpy(np.array(photo(512, 512))).to(device).permute(2, 0, 1).expand(few, -1, -1, -1) / 255
            )
            rate = few / min(seconds(lambda: scorer(tensors)) for _ in range(3))  # noqa: B023
            rows.append([name, "Tensors on the device, 512×512", "", rate])
            for decoder in decoders:
                alone = statistics.median(seconds(lambda: scorer(small, decoder=decoder)) for _ in range(9))  # noqa: B023
                rows.append([name, "One 1024×768 file at a time", decoder, 1 / alone])
                for kind, (path, count) in inputs.items():
                    if decoder == "pillow" or not kind.startswith("PNG"):
                        rows.append([name, kind, decoder, command_rate(path, count, [*flags, "--decoder", decoder])])

    peers = {kind: rate for name, kind, _, rate in rows if name == "pyiqa"}
    card = f"{torch.cuda.get_device_name(device)}, " if device.type == "cuda" else ""
    print(f"{card}{conditions('wall')}; hf-ciqa in {arguments.dtype}.\n")
    print_table(
        ["Scorer", "Input", "Decoder", "Pictures a second", "Against pyiqa"],
        ([*row[:3], f"{row[3]:,.1f}", f"{row[3] / peers[row[1]]:.1f}×" if row[1] in peers else ""] for row in rows),
    )


if __name__ == "__main__":
    main()
