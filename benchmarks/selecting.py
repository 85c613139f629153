"""Processor time and peak memory of `hf-ciqa select` on made-up rows as wide as real ones, in each format."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
from measuring import conditions, print_table
from pyarrow import parquet

from hf_ciqa.scoring.jobs.formats import Format, header, record
from hf_ciqa.scoring.jobs.unloaded_model import NESTED_FIELDS

CALLS = ("--min-score 3.5", "--top 10%", "--top 10% --per folder")
ROWS_IN_A_FOLDER, ROWS_AT_ONCE = 1000, 50_000
REAL_ROWS = Path(__file__).parents[1] / "tests/cli/release_ed26e6d/scores.jsonl"


def write_rows(path: Path, form: Format, count: int) -> None:
    real = json.loads(REAL_ROWS.read_text().splitlines()[0]) | {"warning": None}
    columns = [name for name in real if name not in NESTED_FIELDS]
    random = np.random.default_rng(0)
    batches = (
        (
            [f"crawl/{n // ROWS_IN_A_FOLDER:05}/{n:09}.jpg" for n in range(start, min(start + ROWS_AT_ONCE, count))],
            random.normal(3, 0.7, min(ROWS_AT_ONCE, count - start)).clip(1, 5).round(4).tolist(),
        )
        for start in range(0, count, ROWS_AT_ONCE)
    )
    if form is Format.parquet:
        template = pa.Table.from_pylist([real] * ROWS_AT_ONCE)
        with parquet.ParquetWriter(path, template.schema, compression="zstd") as writer:
            for paths, scores in batches:
                table = template.slice(0, len(paths)).set_column(0, "path", [paths]).set_column(1, "score", [scores])
                writer.write_table(table, row_group_size=2**13)
        return
    line = record(form, columns, real).replace(real["path"], "%s").replace(str(real["score"]), "%s", 1)
    with path.open("w") as file:
        file.write(header(form, columns))
        for paths, scores in batches:
            file.writelines(line % each for each in zip(paths, scores, strict=True))


def measure(path: Path, options: str) -> str:
    command = [sys.executable, "-m", "hf_ciqa", "select", str(path), *options.split()]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return f"{usage.ru_utime + usage.ru_stime:.0f} s, {usage.ru_maxrss / 1024:.0f} MiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--formats", type=Format, nargs="+", default=[Format.parquet, Format.csv, Format.jsonl])
    arguments, rows = parser.parse_args(), []
    for form in arguments.formats:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"scores.{form}")
            # A child's peak memory starts at its parent's, so this process stays small.
            writer = get_context("fork").Process(target=write_rows, args=(path, form, arguments.rows))
            writer.start()
            writer.join()
            rows.append([form, f"{path.stat().st_size / 2**20:,.0f}", *(measure(path, each) for each in CALLS)])
    print(f"{arguments.rows:,} rows; {conditions('cpu')}")
    print_table(["Format", "MiB on disk", *(f"`{each}`" for each in CALLS)], rows)


if __name__ == "__main__":
    main()
