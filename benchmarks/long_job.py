"""Check that the memory use and throughput of `hf-ciqa score` stay constant over a long job.

    python benchmarks/long_job.py [--files 10000] [--model M]

One real `score` process is watched from outside as its rows arrive. Unless a model is given, a tiny one with random
weights scores small files, so that the job's own costs are not hidden behind a network's. Time is the process's CPU
time, which a busy machine disturbs less than the clock.
"""

import argparse
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from PIL import Image
from sklearn.datasets import load_sample_image

STEPS = 10
FILES_IN_A_FOLDER = 500


def write_files(folder: Path, count: int) -> None:
    """Small JPEGs of several sizes. One in a hundred is truncated, so that failures are part of the job."""
    photo, contents = Image.fromarray(load_sample_image("china.jpg")), []
    for index in range(100):
        content = io.BytesIO()
        photo.crop((index, index, index + 96 + index % 32, index + 64 + index % 7)).save(content, "JPEG")
        contents.append(content.getvalue()[: None if index else 700])
    for index in range(count):
        path = folder / f"{index // FILES_IN_A_FOLDER:04}" / f"{index:07}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents[index % len(contents)])


def write_tiny_model(folder: Path) -> None:
    import hf_ciqa

    vision = {"image_size": 32, "patch_size": 8, "width": 16, "head_width": 8, "layers": 1}
    hf_ciqa.LiqeModel(hf_ciqa.LiqeConfig(embed_dim=16, vision_cfg=vision)).save_pretrained(folder)
    hf_ciqa.QualityImageProcessor(crop_size=32, max_shorter_side=64, max_crops=4).save_pretrained(folder)


def watch(folder: Path, model: str, count: int) -> None:
    # Standard input stays open after the folder, so the process is still there to be measured at its last row.
    command = [sys.executable, "-m", "hf_ciqa", "score", str(folder), "-", "--model", model, "--format", "jsonl"]
    step, rows, before = max(count // STEPS, 2), 0, (0, 0.0)
    print("| Files done | Resident memory, MiB | CPU ms for each image since the row above |\n|---|---|---|")
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        for rows, _ in enumerate(job.stdout, start=1):
            if rows == 1 or rows % step == 0:
                seconds = sum(job.cpu_times()[:2])
                if rows > 1:
                    milliseconds = 1000 * (seconds - before[1]) / (rows - before[0])
                    print(f"| {rows:,} | {job.memory_info().rss / 2**20:,.1f} | {milliseconds:.2f} |", flush=True)
                before = (rows, seconds)
            if rows == count:
                job.stdin.close()
    if rows != count:
        sys.exit(f"{count:,} files gave {rows:,} rows")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--files", type=int, default=10_000)
    parser.add_argument("--model", help="as for `hf-ciqa score`; unless given, a tiny one with random weights")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        files, tiny = Path(scratch, "files"), Path(scratch, "tiny")
        write_files(files, arguments.files)
        if arguments.model is None:
            write_tiny_model(tiny)
        watch(files, arguments.model or str(tiny), arguments.files)


if __name__ == "__main__":
    main()
