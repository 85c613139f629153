"""Writes runs.zip. Run it from a checkout of release 0.1.0, with that checkout as PYTHONPATH."""

import json
import os
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

from hf_ciqa.training import loop
from tests.support.datasets import write_miniatures
from tests.support.recipes import arguments, run

# Adam would turn another machine's rounding error in a gradient near zero into a whole step.
STEADY = {"optimizer": "sgd", "learning_rate": 0.05, "select": "last", "epochs": 1, "steps_per_epoch": 2}
CHANGES = {
    "stream": ["bid", "clive"],
    "save_seconds": 0,
    "datasets.unused.synthetic.ladders": {"train": 3},
    **{f"phases.{name}": STEADY | {"batch_size": 8} for name in ("warm_up", "network")},
}

archive, sets = Path(sys.argv[1]).resolve(), Path("sets")
os.chdir(tempfile.mkdtemp())
write_miniatures(sets, ["bid", "clive"])
run("lwf_kg/paper", sets, "whole", CHANGES)
seven_steps = mock.patch.object(loop, "_step", wraps=loop._step, side_effect=[*[mock.DEFAULT] * 7, KeyboardInterrupt])
with seven_steps, suppress(KeyboardInterrupt):
    run("lwf_kg/paper", sets, "cut", CHANGES)
run("liqe/paper", sets, "repeats", {"stream": ["bid", "clive"], "test_only": [], "repeats": 3})

with zipfile.ZipFile(archive, "w", zipfile.ZIP_LZMA) as written:
    written.writestr("arguments.json", json.dumps(arguments("lwf_kg/paper", sets, "cut", CHANGES)[2:]))
    for pattern in ("cut/**/*", "whole/scores/*", "repeats/results.json", "repeats/*/results.json"):
        for file in sorted(Path().glob(pattern)):
            written.write(file)
