"""Each strategy keeps a task that fine-tuning forgets, and learns the next.

The bounds on SRCC hold for each of the seeds 0 to 5, so they do not depend on one processor's rounding.
"""

import itertools

import numpy as np
import pytest
from PIL import Image
from safetensors.torch import load_file

from tests.support.datasets import write_csv
from tests.support.marks import slow_except
from tests.support.recipes import run

STEPS = {"epochs": 1, "steps_per_epoch": 40, "batch_size": 16, "learning_rate": 1e-2, "select": "last"}


@pytest.fixture(scope="module")
def learn(tmp_path_factory):
    """Runs a recipe on pictures of one kind, which one task rates by their red and the next by their green."""
    folder, stream = tmp_path_factory.mktemp("colours"), {"stream": ["red", "green"], "data.protocol": None}
    for index, task in enumerate(stream["stream"]):
        rows, rng = [], np.random.default_rng(index)
        for split, levels in {"train": 10, "test": 7}.items():
            # On a grid, so that neither colour says anything about the other.
            for colours in itertools.product(np.linspace(0, 1, levels).tolist(), repeat=2):
                rows.append([f"{task}{len(rows)}.png", 1 + 4 * colours[index], split])
                values = 48 + 160 * np.array([*colours, 0.5]) + rng.uniform(-30, 30, (32, 32, 3))
                Image.fromarray(values.astype(np.uint8)).save(folder / rows[-1][0])
        write_csv(folder / f"{task}.csv", [["image", "score", "split"], *rows])
        stream[f"datasets.{task}.source"] = str(folder / f"{task}.csv")
    return lambda config, output, changes: run(config, folder, output, stream | changes)


def lwf_kg_srcc(learn, output, strategy, options=None, *, single_head=False):
    """On the first task when it was learned, and then on both, each by its own head."""
    later = {"batch_norm": "frozen", "learning_rate": 2e-2}
    changes = {
        "model.single_head": single_head,
        "phases.warm_up.epochs": 0,
        "phases.network": STEPS | {"batch_norm": "update", "schedule": "one_cycle", "later": later},
        "method.pairs": "all",
        "readouts": ["oracle"],
        "strategy": strategy,
        f"options.{strategy}": options or {},
    }
    (learned,), (kept, second) = learn("lwf_kg/paper", output, changes)["readouts"]["oracle"]["srcc"]
    return learned, kept, second


def test_fine_tuning_learns_each_task_and_forgets_the_first(learn, tmp_path):
    learned, kept, second = lwf_kg_srcc(learn, tmp_path, "fine_tune")
    assert min(learned, second) > 0.8
    assert kept < 0.4


# With two tasks, EWC's two forms differ only by a factor in the weight.
OPTIONS = {
    "lwf": {"weight": 3},
    "ewc": {"weight": 1e6, "samples": 30},
    "si": {"weight": 5000},
    "mas": {"weight": 300, "samples": 30},
    "replay": {},
    "icarl": {},
}


@pytest.mark.parametrize("strategy", slow_except(OPTIONS, "lwf"))
def test_a_strategy_keeps_the_first_task_and_learns_the_second(learn, tmp_path, strategy):
    _, kept, second = lwf_kg_srcc(learn, tmp_path, strategy, OPTIONS[strategy])
    assert min(kept, second) > 0.6


# A single head cannot follow both colours: the best that it can give both tasks at once is about 0.7.
@pytest.mark.slow
def test_gdumb_serves_both_tasks_with_a_single_head(learn, tmp_path):
    _, kept, second = lwf_kg_srcc(learn, tmp_path, "gdumb", single_head=True)
    assert min(kept, second) > 0.3


@pytest.fixture(scope="module")
def liqa_runs(learn, tmp_path_factory):
    folder = tmp_path_factory.mktemp("liqa")
    changes = {
        "model": {"pooling": "stages", "noise_size": 24, "latent_size": 48},
        "phases.network": STEPS | {"steps_per_epoch": 80, "learning_rate": 3e-3, "cached": True},
        "phases.generator": STEPS | {"batch_size": 32, "learning_rate": 1e-4},
        "phases.auxiliary": STEPS | {"learning_rate": 3e-3},
        "options.pseudo_replay": {"crops": 0, "buffer": 50, "replay_weight": 1},
    }
    names = ("fine_tune", "joint", "pseudo_replay")
    return folder, {name: learn("liqa/paper", folder / name, changes | {"strategy": name}) for name in names}


def test_fine_tuning_forgets_with_liqas_single_head_too(liqa_runs):
    (learned,), (kept, second) = liqa_runs[1]["fine_tune"]["readouts"]["model"]["srcc"]
    assert min(learned, second) > 0.8
    assert kept < 0.25


@pytest.mark.parametrize("strategy", ["joint", "pseudo_replay"])
def test_liqa_serves_both_tasks_with_a_single_head(liqa_runs, strategy):
    assert min(liqa_runs[1][strategy]["readouts"]["model"]["srcc"][1]) > 0.3


def test_the_generator_follows_the_quality_of_the_first_task_after_the_last(liqa_runs):
    assert liqa_runs[1]["pseudo_replay"]["extras"]["generator"]["red"]["srcc"] > 0.9


def test_liqas_old_heads_stay_bit_for_bit_while_the_shared_layers_learn(liqa_runs):
    first, second = (load_file(liqa_runs[0] / "pseudo_replay" / f"task-{n}" / "model.safetensors") for n in (1, 2))
    same = {name for name, each in first.items() if each.equal(second[name])}
    for owner in ("generator.heads.0.", "discriminator.heads.0.", "auxiliary_heads.0."):
        own = {name for name in first if name.startswith(owner)}
        assert own and own <= same
    shared = {"generator.embedding.hidden.weight", "discriminator.embedding.hidden.weight", "head.hidden.weight"}
    assert not shared & same
