"""Runs several recipes under one launch, which imports everything once, and notes each process.

`{rank}` in an argument stands for the process's number. A refusal is noted beside the plan, under the output's name.
"""

import json
import os
import sys
import warnings
from pathlib import Path

from torch import distributed

from hf_ciqa import InputError, run_recipe
from tests.support.recipes import without_plots

if __name__ == "__main__":
    plan, rank = Path(sys.argv[1]), os.environ["RANK"]
    warnings.filterwarnings("error", "torch.distributed.* is deprecated")
    for method, arguments in json.loads(plan.read_text()):
        try:
            with without_plots():
                run_recipe(method, [each.replace("{rank}", rank) for each in arguments])
        except InputError as error:
            output = Path(arguments[arguments.index("--output") + 1].replace("{rank}", ""))
            plan.with_name(f"{output.name}-refused-by-{rank}").write_text(str(error))
    plan.with_name(f"process-{distributed.get_rank()}-of-{distributed.get_world_size()}").touch()
    # Otherwise a thread of Gloo's that is still at work may abort the process as Python shuts down.
    distributed.barrier()
    distributed.destroy_process_group()
