"""From starting a process to its first score, beside the import that every transformers model pays for."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import conditions, print_table, timing_parser

from hf_ciqa.scoring.backends.choice import Backend

BASELINE = "from transformers import PreTrainedModel"


def measured(arguments: list[str], clock: str) -> tuple[float, int]:
    """The seconds and the peak bytes of Python with these arguments, from its start to its end."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        said = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    if status:
        raise SystemExit(said)
    return time.perf_counter() - start if clock == "wall" else usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss


def main() -> None:
    arguments = timing_parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # Made by another process: a child's peak memory starts from its parent's, and this one stays small.
        maker = f"from stand_ins import *; print(timed_photo(TIMED_SIZES[0], {folder!r}))"
        path = subprocess.check_output([sys.executable, "-c", maker], cwd=Path(__file__).parent, text=True).strip()
        commands = {BASELINE: ["-c", BASELINE]}
        for backend in Backend:
            score = ["-m", "hf_ciqa", "score", path, "--model", arguments.model, "--backend", backend]
            commands[f"hf-ciqa score photo.jpg --backend {backend}"] = score
            measured(score, arguments.clock)  # fills the caches
        rounds = [
            {name: measured(command, arguments.clock) for name, command in commands.items()}
            for _ in range(arguments.rounds)
        ]
    model = Path(arguments.model).name
    print(f"{conditions(arguments.clock)}; median of {arguments.rounds}; {model}, a 1024×768 JPEG.\n")
    rows = []
    for name in commands:
        seconds, peaks = zip(*(each[name] for each in rounds), strict=True)
        rows.append([f"`{name}`", f"{statistics.median(seconds):.2f}", f"{max(peaks) / 1e6:.0f}"])
    print_table(["In a new process", "Seconds", "Peak MB"], rows)


if __name__ == "__main__":
    main()
