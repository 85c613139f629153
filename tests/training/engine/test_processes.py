"""Two real processes give the run of one."""

import json
import re
import shutil

import pytest
import torch
from safetensors.torch import load_file

from tests.support.datasets import write_csv, write_image
from tests.support.recipes import arguments, run, run_in_two_processes, run_words, words_for

pytestmark = pytest.mark.slow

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


DIFFERENCES = {
    "picture": "another picture than process 0 in place of 7.png",
    "rating": "other labels than process 0 for 7.png",
    "count": "has 13 images where process 0 has 14",
}


def on_own_copies(root, folder, difference):
    """The arguments of a run in which each process has a copy of the set, written at another time and place."""
    first, second = (folder / f"{difference}-data-{rank}" for rank in (0, 1))
    rows = [[f"{n}.png", n, "train" if n < 14 else "validation" if n < 20 else "test"] for n in range(30)]
    for name, number, _ in rows:
        write_image(first / name, number / 30, number)
    write_csv(first / "ratings.csv", [["image", "mos", "split"], *rows])
    shutil.copytree(first, second, copy_function=shutil.copyfile)
    if difference == "picture":
        write_image(second / "7.png", 1)
    rows[7:8] = {"rating": [["7.png", 8, "train"]], "count": []}.get(difference, rows[7:8])
    write_csv(second / "ratings.csv", [["image", "mos", "split"], *rows])
    source = str(folder / f"{difference}-data-{{rank}}" / "ratings.csv")
    changes = {"stream": ["own"], "datasets.own.source": source, "data.protocol": None}
    return arguments("sfuda/paper-sequence", root, folder / difference, changes)


def lora_changes(root, tiny_checkpoints):
    network = {"epochs": 1, "steps_per_epoch": 2, "select": "last", "optimizer": "sgd", "backbone_learning_rate": 1}
    return {
        **{"start": str(tiny_checkpoints["liqe_siglip"]), "phases.network": network, "options.lora.parts": 1},
        **{"data.root": str(root), "datasets.mine.source": "koniq10k"},
    }


@pytest.fixture(scope="module")
def launched(root, tiny_checkpoints, tmp_path_factory, request):
    """A launch takes longer than a run, so one launch makes the runs of all the selected tests."""
    folder, selected = tmp_path_factory.mktemp("two"), {each.name for each in request.session.items}
    plan = [
        (config.partition("/")[0], arguments(config, root, folder / name, changes))
        for name, (config, changes) in CASES.items()
        if f"{test_two_processes_learn_what_one_does.__name__}[{name}]" in selected
    ]
    plan += [("liqe", words_for("liqe/fine-tune", folder / "lora", lora_changes(root, tiny_checkpoints)))]
    plan += [("sfuda", on_own_copies(root, folder, name)) for name in ("copies", *DIFFERENCES)]
    plan += [("sfuda", arguments("sfuda/paper-sequence", root, folder / "apart{rank}", {"stream": ["live"]}))]
    (folder / "plan.json").write_text(json.dumps(plan))
    run_in_two_processes("tests.support.two_processes", folder / "plan.json")
    return folder


def test_there_were_two(launched):
    assert sorted(file.name for file in launched.glob("process-*")) == ["process-0-of-2", "process-1-of-2"]


def test_no_image_is_dropped_where_each_process_has_its_own_copy(launched):
    assert json.loads((launched / "copies/results.json").read_text())["final"]["own"]["n"] == 10


@pytest.mark.parametrize(("case", "said"), [*DIFFERENCES.items(), ("apart", "machines must share this folder")])
def test_processes_that_disagree_all_stop(launched, case, said):
    assert all(said in (launched / f"{case}-refused-by-{rank}").read_text() for rank in (0, 1))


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


def test_two_processes_give_the_lora_adapters_of_one(launched, root, tiny_checkpoints, tmp_path):
    run_words("liqe/fine-tune", tmp_path, lora_changes(root, tiny_checkpoints))
    one, two = (load_file(folder / "model/adapters.safetensors") for folder in (tmp_path, launched / "lora"))
    assert max(each.abs().max() for name, each in one.items() if "lora_B" in name) > 1e-3
    torch.testing.assert_close(two, one, atol=1e-5, rtol=0)
