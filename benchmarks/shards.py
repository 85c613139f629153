"""Check that `hf-ciqa score` has constant memory use, and the same throughput as on a folder, when reading shards.

    python benchmarks/shards.py [--images 100000] [--model M] [--kinds tar zip parquet arrow]

The same small JPEGs are scored from a folder and from each kind of shard, each by one real `score` process that is
watched from outside. Unless a model is given, a tiny one with random weights scores them, which is the hardest case:
no network hides the cost of reading. Timing starts after the first tenth, to leave out start-up.
"""

import argparse
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from pathlib import Path

import psutil
import pyarrow as pa
from long_job import write_files, write_tiny_model
from measuring import conditions, print_table
from pyarrow import parquet

KINDS = ("tar", "zip", "parquet", "arrow")
ROWS_IN_A_GROUP = 100


def write_shard(shard: Path, files: list[Path], caption: Path) -> None:
    if shard.suffix == ".tar":
        with tarfile.open(shard, "w") as archive:
            for file in files:
                archive.add(file, file.name)
                archive.add(caption, f"{file.stem}.txt")
    elif shard.suffix == ".zip":
        with zipfile.ZipFile(shard, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, file.name)
    else:
        table = pa.table({"image": [{"bytes": file.read_bytes(), "path": file.name} for file in files]})
        if shard.suffix == ".parquet":
            parquet.write_table(table, shard, row_group_size=ROWS_IN_A_GROUP)
        else:
            with pa.ipc.new_stream(str(shard), table.schema) as writer:
                writer.write_table(table, ROWS_IN_A_GROUP)


def watch(folder: Path, model: str, count: int, clock: str) -> tuple[float, list[float]]:
    """Seconds for each image, and resident MiB after a tenth, half and all of them."""
    # Standard input stays open after the folder, so the process is still there to be measured at its last row.
    command = [sys.executable, "-m", "hf_ciqa", "score", str(folder), "-", "--model", model, "--format", "jsonl"]
    marks, times, memory, rows = (count // 10, count // 2, count), [], [], 0
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        for rows, _ in enumerate(job.stdout, start=1):
            if rows in marks:
                times.append(sum(job.cpu_times()[:2]) if clock == "cpu" else time.monotonic())
                memory.append(job.memory_info().rss / 2**20)
            if rows == count:
                job.stdin.close()
    if rows != count:
        sys.exit(f"{count:,} images in {folder.name} gave {rows:,} rows")
    return (times[-1] - times[0]) / (count - marks[0]), memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--images", type=int, default=100_000)
    parser.add_argument("--shard-size", type=int, default=10_000, help="images in a shard")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--model", help="as for `hf-ciqa score`; unless given, a tiny one with random weights")
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall", help="cpu suits one core that is shared")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        loose, tiny, caption = (Path(scratch, name) for name in ("folder", "tiny", "caption.txt"))
        write_files(loose, arguments.images)
        caption.write_text("a temple among trees")
        files = sorted(loose.rglob("*.jpg"))
        if arguments.model is None:
            write_tiny_model(tiny)
        settings = (arguments.model or str(tiny), arguments.images, arguments.clock)
        results = {"folder": watch(loose, *settings)}
        for kind in arguments.kinds:
            (folder := Path(scratch, kind)).mkdir()
            for start in range(0, len(files), arguments.shard_size):
                write_shard(folder / f"{start:07}.{kind}", files[start : start + arguments.shard_size], caption)
            results[kind] = watch(folder, *settings)
            shutil.rmtree(folder)
    print(f"{conditions(arguments.clock)}; {arguments.images:,} images, {arguments.model or 'a tiny model'}.\n")
    print_table(
        ["Source", "ms for an image", "Throughput against the folder", "MiB at a tenth", "At half", "At the end"],
        [
            [
                kind,
                f"{1000 * seconds:.2f}",
                f"{results['folder'][0] / seconds:.2f}×",
                *(f"{each:.1f}" for each in memory),
            ]
            for kind, (seconds, memory) in results.items()
        ],
    )


if __name__ == "__main__":
    main()
