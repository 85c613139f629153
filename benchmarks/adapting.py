"""Measure what `adapt` gains, and whether its rating-free checks detect runs that are broken on purpose.

    python benchmarks/adapting.py --root DATA

Every run is evaluated on rated pictures that it did not adapt to: the set's validation part, filled up from its
training part. It computes in bfloat16 where the CPU has that.
"""

import argparse
import csv
import logging
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from measuring import conditions, print_table
from teaching import published

from hf_ciqa.training.teaching import adapt as adapting
from hf_ciqa.training.teaching.checkpoint_update import CheckpointUpdate
from hf_ciqa.zoo.loading import cpu_has

MOST = 500  # pictures to adapt to, and to evaluate on
SETS = {"biq2021": "BIQ2021", "clive": "CLIVE", "agiqa3k": "AGIQA-3K", "live": "LIVE"}


class Case(NamedTuple):
    count: int
    fault: str = "–"
    rate_factor: float = 1
    diversity: float = 1


CASES = {
    "biq2021": [Case(500), Case(200), Case(30), Case(200, "30 times the rate", 30)],
    "clive": [Case(500), Case(200), Case(30), Case(200, "3 times the rate, no diversity term", 3, 0)],
    "agiqa3k": [Case(500), Case(200, "10 times the rate", 10)],
    "live": [Case(200), Case(200, "10 times the rate", 10)],
}


def pool_and_table(name: str, root: Path, seed: int, folder: Path) -> tuple[list[str], Path]:
    parts = published(name, root)
    shuffled = parts["train"].select(np.random.default_rng(seed).permutation(len(parts["train"]))).examples
    judged, table = [*parts["validation"].examples, *shuffled[MOST:]][:MOST], folder / f"{name}.csv"
    with table.open("w", newline="") as file:
        csv.writer(file).writerows([("image", "mos"), *((Path(each.source).resolve(), each.rating) for each in judged)])
    return [each.source for each in shuffled[:MOST]], table


def outcome(case: Case, pool: list[str], table: Path, model: str, seed: int) -> list[object]:
    usual = adapting.choose_procedure

    def changed(tuning: CheckpointUpdate, image_count: int) -> None:
        usual(tuning, image_count)
        tuning.run.settings.phases["adapt"].learning_rate *= case.rate_factor
        tuning.strategy.diversity = case.diversity
        tuning.run.precision = "bf16" if cpu_has("bfloat16", for_training=True) else "no"
        tuning.run.store.folder = str(table.parent / "features")  # the source's are the same in every run

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(adapting, "choose_procedure", changed):
        results = adapting.adapt(pool[: case.count], Path(folder, "model"), model=model, check=table, seed=seed)
    before, after, extras = results["before"]["check"], results["final"]["check"], results["extras"]
    alarm = adapting.harm_done(extras["collapsed"], extras["ordered_pairs"], {})
    return [
        *(case.count, case.fault, after["n"], f"{before['srcc']:.3f}", f"{after['srcc'] or 0:.3f}"),
        *(" to ".join(f"{each:.0%}" for each in extras["ordered_pairs"].values()), "yes" if alarm else "no"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--root", required=True, type=Path, help="the folder that holds the sets and liqe-splits")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--model", default="sfuda-synthetic")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    logging.getLogger("hf_ciqa").setLevel(logging.ERROR)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in given.sets:
            pool, table = pool_and_table(name, given.root, given.seed, Path(folder))
            rows += [[SETS[name], *outcome(case, pool, table, given.model, given.seed)] for case in CASES[name]]
    print(f"{conditions()}; {Path(given.model).name}.\n")
    print_table(["Set", "Adapted to", "Fault", "Evaluated on", "SRCC before", "After", "Ordered", "Alarm"], rows)


if __name__ == "__main__":
    main()
