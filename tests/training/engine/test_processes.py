"""Two real processes give the run of one."""

import json
import re

import pytest
import torch
from safetensors.torch import load_file

from tests.support.recipes import arguments, run, run_in_two_processes

# Adam would turn a rounding error in a gradient near zero into a whole step.
STEADY = {
    "optimizer": "sgd",
    "learning_rate": 0.01,
    "select": "last",
    "epochs": 1,
    "steps_per_epoch": 2,
    "batch_size": 9,
}
FROZEN = STEADY | {"batch_norm": "frozen"}
LIQA = {f"phases.{name}": FROZEN for name in ("network", "generator", "auxiliary")} | {"options.pseudo_replay.crops": 1}
CASES = {
    "liqe": ("liqe/paper", {"phases.network": STEADY}),
    "lwf-kg": ("lwf_kg/paper", {"phases.warm_up": STEADY, "phases.network": FROZEN}),
    "ewc": (
        "lwf_kg/paper",
        {
            "phases.warm_up": STEADY,
            "phases.network": FROZEN,
            "strategy": "ewc",
            "options.ewc": {"samples": 4, "weight": 1},
            "stream": ["live", "bid"],
        },
    ),
    "liqa-distortions": ("liqa/paper", LIQA | {"tasks_at_a_time": 6}),
    "liqa-datasets": ("liqa/paper-datasets", LIQA),
    # Equal only if the BN statistics and the diversity term cover the whole batch.
    "sfuda": ("sfuda/paper-sequence", {"phases.network": STEADY, "phases.adapt": STEADY, "stream": ["live", "bid"]}),
}


@pytest.fixture(scope="module")
def launched(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    plan = [
        (config.partition("/")[0], arguments(config, root, folder / name, changes))
        for name, (config, changes) in CASES.items()
    ]
    (folder / "plan.json").write_text(json.dumps(plan))
    run_in_two_processes("tests.support.two_processes", folder / "plan.json")
    return folder


def test_there_were_two(launched):
    assert sorted(file.name for file in launched.glob("process-*")) == ["process-0-of-2", "process-1-of-2"]


@pytest.mark.parametrize("case", CASES)
def test_two_processes_learn_what_one_does(launched, root, tmp_path, case):
    alone = run(CASES[case][0], root, tmp_path, CASES[case][1])
    one, two = (load_file(folder / "model" / "model.safetensors") for folder in (tmp_path, launched / case))
    # Clustering and solving for a matrix magnify the last digit of the features.
    fitted = [name for name in one if re.search(r"centroids|whitening|calibration|layers\.output", name)]
    trained = [{name: each for name, each in state.items() if name not in fitted} for state in (one, two)]
    torch.testing.assert_close(*trained, atol=2e-4, rtol=1e-3)
    together = json.loads((launched / case / "results.json").read_text())
    assert [each["n"] for each in together["final"].values()] == [each["n"] for each in alone["final"].values()]
