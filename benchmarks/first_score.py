"""From starting a process to its first score, beside the import that every transformers model pays for."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import conditions, print_table, timing_parser
from stand_ins import TIMED_SIZES, timed_photo

BASELINE = "from transformers import PreTrainedModel"


def seconds_to_line(arguments: list[str], clock: str) -> float:
    """Until Python, given these arguments, prints a line."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-u", *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        line = process.stdout.readline()
        wall = time.perf_counter() - start
        ticks = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        process.kill()
        if not line:
            raise SystemExit(process.stderr.read().decode())
    return wall if clock == "wall" else sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    arguments = timing_parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        model, path = arguments.model, str(timed_photo(TIMED_SIZES[0], folder))
        commands = {
            BASELINE: ["-c", f"{BASELINE}; print()"],
            "hf_ciqa.pipeline()(photo)": ["-c", f"import hf_ciqa; print(hf_ciqa.pipeline({model!r})({path!r}))"],
            "hf-ciqa score photo": ["-m", "hf_ciqa", "score", path, "--model", model, "--format", "jsonl"],
        }
        rounds = [
            {name: seconds_to_line(command, arguments.clock) for name, command in commands.items()}
            for _ in range(arguments.rounds)
        ]
    medians = {name: statistics.median(each[name] for each in rounds) for name in commands}
    print(f"{conditions(arguments.clock)}; median of {arguments.rounds}; {Path(model).name}, a 1024×768 JPEG.\n")
    rows = [[f"`{name}`", f"{each:.2f}", f"{each - medians[BASELINE]:+.2f}"] for name, each in medians.items()]
    print_table(["In a new process", "Seconds", "Beside the import"], rows)


if __name__ == "__main__":
    main()
