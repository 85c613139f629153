"""Shared helpers of the benchmarks: scorers in separate processes, and tables. Linux only."""

import argparse
import json
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from hf_ciqa.markdown import grid
from hf_ciqa.zoo.checkpoints import DEFAULT_MODEL

CORES = len(os.sched_getaffinity(0))


class Worker:
    """See worker.py for the arguments."""

    def __init__(self, *arguments: object, python: str = sys.executable) -> None:
        command = [python, str(Path(__file__).with_name("worker.py")), *map(str, arguments)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.is_ready = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.communicate()

    def _answer(self) -> dict[str, float]:
        line = self.process.stdout.readline()
        if not line:
            raise SystemExit(f"{' '.join(self.process.args)} failed")
        return json.loads(line)

    def score(self, path: Path | str) -> dict[str, float]:
        """`score`, seconds of `wall` and `cpu` time for each picture, and the process's `peak` bytes so far."""
        if not self.is_ready:
            self._answer()
            self.is_ready = True
        print(path, file=self.process.stdin, flush=True)
        return self._answer()


def interleaved(
    workers: dict[Any, Worker], path: Path, rounds: int, clock: str, typical: Callable[..., float] = statistics.median
) -> dict[Any, dict[str, float]]:
    """Return each worker's `typical` time and peak memory. Rounds are interleaved, so that load affects all alike."""
    answers = [{name: worker.score(path) for name, worker in workers.items()} for _ in range(rounds)]
    return {
        name: {"seconds": typical(each[name][clock] for each in answers), "peak": answers[-1][name]["peak"]}
        for name in workers
    }


def timing_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall", help="cpu suits one core that is shared")
    return parser


def conditions(clock: str | None = None) -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    cpu = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "the CPU")
    timed = {"wall": ", wall-clock time", "cpu": ", process CPU time", None: ""}[clock]
    return f"{CORES} {'core' if CORES == 1 else 'cores'} of {cpu}, torch {version('torch').partition('+')[0]}{timed}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(grid(header, rows), end="\n\n", flush=True)
