"""Runs several recipes under one launch, which imports everything once, and notes each process."""

import json
import sys
from pathlib import Path

from torch import distributed

from hf_ciqa import run_recipe
from tests.support.recipes import without_plots

if __name__ == "__main__":
    plan = Path(sys.argv[1])
    for method, arguments in json.loads(plan.read_text()):
        with without_plots():
            run_recipe(method, arguments)
    plan.with_name(f"process-{distributed.get_rank()}-of-{distributed.get_world_size()}").touch()
