"""Measure the CPU time and memory of `load_dataset` on a CSV of paths, scores and standard deviations."""

import argparse
import resource
import tempfile
import time
from pathlib import Path

from measuring import conditions, print_table

from hf_ciqa import load_dataset


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    count = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "ratings.csv")
        with table.open("w") as file:
            print("image,mos,std", file=file)
            for n in range(count):
                Path(folder, f"{n}.jpg").touch()
                print(f"{n}.jpg,{1 + n % 401 / 100:.2f},{n % 97 / 100:.2f}", file=file)
        memory, start = peak_mib(), time.process_time()
        loaded = len(load_dataset(table)["unsplit"])
        row = (f"{loaded:,}", f"{time.process_time() - start:.1f}", f"{peak_mib() - memory:.0f}")
    print(conditions("cpu"))
    print_table(["Rows", "Seconds", "MiB"], [row])


if __name__ == "__main__":
    main()
