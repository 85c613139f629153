"""Strategies by what they do, on two tasks that pull the network in opposite directions."""

import itertools

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from hf_ciqa import LiqaModel, SfudaModel
from hf_ciqa.training.methods import lwf_kg_fits
from hf_ciqa.training.strategies import pseudo_replay
from hf_ciqa.training.strategies.adapt import clustered_labels
from hf_ciqa.training.strategies.common.generation import noise_for, replay_conditions
from hf_ciqa.training.strategies.ewc import Ewc
from hf_ciqa.training.votes import fit_errors, fit_table, read_votes
from tests.support.datasets import write_csv, write_image
from tests.support.models import photo, tiny_processor
from tests.support.recipes import run

STEPS = {"epochs": 1, "steps_per_epoch": 60, "batch_size": 16, "learning_rate": 3e-3, "select": "last"}


@pytest.fixture(scope="module")
def clash(tmp_path_factory):
    """Pictures of one kind, rated by their red in one task and by their green in the other.

    One head can serve both only in part. Colour is learned in a few steps, and much alike on every processor.
    """
    folder, changes = tmp_path_factory.mktemp("clash"), {"stream": ["red", "green"], "data.protocol": None}
    for index, task in enumerate(changes["stream"]):
        rows = []
        for split, levels in {"train": 14, "validation": 3, "test": 9}.items():
            # On a grid, so that neither colour says anything about the other.
            for traits in itertools.product(np.linspace(0, 1, levels).tolist(), repeat=2):
                file = folder / f"{task}{len(rows)}.png"
                write_image(file, 0.7, len(rows))
                tinted = np.asarray(Image.open(file)) + 80 * np.array([*traits, 0.5]) - 40
                Image.fromarray(tinted.astype(np.uint8)).save(file)
                rows.append([file.name, 1 + 4 * traits[index], split])
        write_csv(folder / f"{task}.csv", [["image", "score", "split"], *rows])
        changes[f"datasets.{task}.source"] = str(folder / f"{task}.csv")
    return changes | {"processor.max_crops": 1}


def single_head_run(clash, root, output, strategy, weight=None):
    options = {"ewc": {"samples": 30}, "mas": {"samples": 30}}
    if weight:
        options[strategy] = options.get(strategy, {}) | {"weight": weight}
    later = {"batch_norm": "frozen", "schedule": "one_cycle"}
    changes = {
        "model.single_head": True,
        "phases.warm_up.epochs": 0,
        "phases.network": STEPS | {"batch_norm": "update", "schedule": "constant", "later": later},
        "method.pairs": "all",
        "readouts": [],
    }
    results = run("lwf_kg/paper", root, output, clash | changes | {"strategy": strategy, "options": options})
    return results["readouts"]["model"]


@pytest.fixture(scope="module")
def fine_tuned(clash, root, tmp_path_factory):
    return single_head_run(clash, root, tmp_path_factory.mktemp("fine") / "run", "fine_tune")


def test_fine_tuning_learns_each_task_and_forgets_the_first(fine_tuned):
    (learned,), (kept, second) = fine_tuned["srcc"]
    assert min(learned, second) > 0.8
    assert kept < learned - 0.5


# Too strong a penalty learns nothing and too weak a one keeps nothing. The range between moves with rounding.
WEIGHTS = {
    "lwf": [2.5, 1.7, 3.5],
    "ewc": [2e4, 3e4, 1.3e4, 4.5e4, 9e3],
    "si": [1000, 1500, 700, 2200, 450],
    "mas": [80, 110, 60, 150, 45],
    "replay": [None],
    "icarl": [3, 2, 4.5],
    "gdumb": [None],
}


@pytest.mark.parametrize("strategy", WEIGHTS)
def test_a_strategy_learns_the_new_task_and_forgets_less_than_fine_tuning(clash, root, tmp_path, fine_tuned, strategy):
    gains = {}
    for weight in WEIGHTS[strategy]:
        figures = single_head_run(clash, root, tmp_path / str(weight), strategy, weight)
        (kept, second), (untaught,) = figures["srcc"][1], figures["future"][0]
        gains[weight] = kept - fine_tuned["srcc"][1][0], second - untaught
        if min(gains[weight]) > 0.3:
            break
    assert min(gains[weight]) > 0.3, gains


def liqa_changes(clash):
    return clash | {
        "model.pooling": "stages",
        "phases.network": STEPS | {"steps_per_epoch": 100, "cached": True},
        "phases.generator": STEPS | {"steps_per_epoch": 200, "batch_size": 32, "learning_rate": 1e-4},
        "model.noise_size": 24,
        "model.latent_size": 48,
        "phases.auxiliary": STEPS,
        "options.pseudo_replay": {"crops": 0, "buffer": 50, "replay_weight": 0.7},
        "score_future": True,
    }


@pytest.fixture(scope="module")
def liqa_runs(clash, root, tmp_path_factory):
    folder, changes = tmp_path_factory.mktemp("liqa"), liqa_changes(clash)
    names = ("fine_tune", "joint", "pseudo_replay")
    return folder, {name: run("liqa/paper", root, folder / name, changes | {"strategy": name}) for name in names}


@pytest.mark.parametrize("strategy", ["joint", "pseudo_replay"])
def test_liqa_learns_the_new_task_and_forgets_less_than_half_as_much_as_fine_tuning(liqa_runs, strategy):
    forgetting = {name: each["readouts"]["model"]["indices"]["mean_forgetting"] for name, each in liqa_runs[1].items()}
    assert forgetting[strategy] < forgetting["fine_tune"] / 2
    figures = liqa_runs[1][strategy]["readouts"]["model"]
    assert figures["srcc"][1][1] > figures["future"][0][0] + 0.3


def test_the_game_alone_teaches_a_random_generator_to_follow_quality(clash, root, tmp_path, monkeypatch):
    monkeypatch.setattr(pseudo_replay, "fit_generator_head", lambda *_: None)
    changes = liqa_changes(clash) | {"stream": ["red"], "options.pseudo_replay.generator_pace": 1}
    changes["phases.generator"] |= {"learning_rate": 1e-3, "steps_per_epoch": 400, "schedule": "one_cycle"}

    def error(epochs, seed):
        output = tmp_path / f"{epochs}-{seed}"
        run("liqa/paper", root, output, changes | {"phases.generator.epochs": epochs, "seed": seed})
        model, asked = LiqaModel.from_pretrained(output / "model"), torch.linspace(0, 1, 200)
        features = model.generate(noise_for(model, asked), asked, torch.zeros(200, dtype=torch.long))
        return (model.quality(features) - asked).abs().mean().item()

    # No constant answer is off by less than 0.25. So short a game collapses from about one start in three.
    assert error(0, 0) > 0.2
    assert any(error(1, seed) < 0.17 for seed in range(6))


def test_the_generator_follows_the_quality_of_the_first_task_after_the_last(liqa_runs):
    assert liqa_runs[1]["pseudo_replay"]["extras"]["generator"]["red"]["srcc"] > 0.9


def test_liqas_old_heads_stay_bit_for_bit_while_the_shared_layers_learn(liqa_runs):
    first, second = (load_file(liqa_runs[0] / "pseudo_replay" / f"task-{n}" / "model.safetensors") for n in (1, 2))
    same = {name for name, each in first.items() if each.equal(second[name])}
    for owner in ("generator.heads.0.", "discriminator.heads.0.", "auxiliary_heads.0."):
        own = {name for name in first if name.startswith(owner)}
        assert own and own <= same
    assert (
        not {"generator.embedding.hidden.weight", "discriminator.embedding.hidden.weight", "head.hidden.weight"} & same
    )


@pytest.mark.parametrize(
    ("sampling", "even_bands", "even_types"),
    [("random", False, False), ("quality", True, False), ("type", False, True), ("quality_and_type", True, True)],
)
def test_replay_is_spread_evenly_over_what_its_sampling_names(sampling, even_bands, even_types):
    torch.manual_seed(0)
    quality, types = replay_conditions(sampling, 1400, 7)
    assert ((quality * 5).long().bincount().tolist() == [280] * 5) == even_bands
    assert (types.bincount().tolist() == [200] * 7) == even_types


def test_ewcs_merged_spring_pulls_as_one_for_each_task_would():
    (first, a), (second, b), theta = (2.0, 1.0), (6.0, 5.0), 3.0
    importance, anchor = Ewc(online=False).merge(*torch.tensor([first, a, second, b]))
    assert (importance * (theta - anchor)).item() == first * (theta - a) + second * (theta - b)
    assert Ewc(decay=0.5).merge(*torch.tensor([first, a, second, b])) == (7, b)


def test_adapting_leaves_earlier_domains_bit_for_bit_and_is_the_same_in_any_order(root, tmp_path):
    run("sfuda/paper-sequence", root, tmp_path / "turns", {"stream": ["live", "csiq", "bid"]})
    run("sfuda/paper-sequence", root, tmp_path / "once", {"stream": ["live", "bid+csiq"]})
    inputs = tiny_processor()([photo(seed=0), photo(seed=1)])

    def scores(folder, domain):
        return SfudaModel.from_pretrained(tmp_path / folder)(**inputs, domain=domain).scores.tolist()

    assert scores("turns/task-1", "source") == scores("turns/task-3", "source") != scores("turns/task-3", "csiq")
    assert scores("turns/task-2", "csiq") == scores("turns/task-3", "csiq") == scores("once/model", "csiq")
    before, after = (load_file(tmp_path / f"turns/task-{number}/model.safetensors") for number in (2, 3))
    assert all(each.equal(after[name]) for name, each in before.items())
    assert not after["backbone.bn1.sets.2.weight"].equal(after["backbone.bn1.sets.0.weight"])


def test_adapting_is_blind_to_the_targets_ratings(clash, root, tmp_path):
    for name, lower in (("as rated", False), ("reversed", True)):
        run("sfuda/paper-sequence", root, tmp_path / name, clash | {"datasets.green.table.lower_is_better": lower})
    first, second = (load_file(tmp_path / name / "model/model.safetensors") for name in ("as rated", "reversed"))
    assert all(each.equal(second[name]) for name, each in first.items())


def test_shots_clustering_corrects_a_stray_prediction():
    features = torch.tensor([[1.0, 0.1], [1.0, 0.0], [0.9, 0.1], [0.0, 1.0], [0.1, 1.0]])
    predicted = torch.tensor([[0.9, 0.1], [0.8, 0.2], [0.4, 0.6], [0.1, 0.9], [0.2, 0.8]])
    assert clustered_labels(features, predicted).tolist() == [0, 0, 0, 1, 1]


def test_the_ridge_start_is_scikit_learns(monkeypatch):
    features, targets = np.random.default_rng(0).normal(size=(12, 30)), np.arange(12.0)
    monkeypatch.setattr(lwf_kg_fits, "_RIDGES", torch.tensor([0.5], dtype=torch.float64))
    peer = Ridge(0.5 * features.var(0).sum())
    weights, left_out = lwf_kg_fits.ridge(torch.tensor(features), torch.tensor(targets))
    np.testing.assert_allclose(weights, peer.fit(features, targets).coef_, atol=1e-8)
    np.testing.assert_allclose(left_out, cross_val_predict(peer, features, targets, cv=LeaveOneOut()), atol=1e-8)


def test_the_gaussian_fits_koniqs_votes_best(sample_data):
    table = fit_table(read_votes(sample_data / "sample/koniq-10k/koniq10k_scores_and_distributions.csv"))
    assert [round(100 * row["images"] / 10073, 3) for row in table[:3]] == [0.546, 3.336, 9.769]  # the paper's shares
    assert table[-1]["Gaussian"] < min(table[-1]["Gamma"], table[-1]["Weibull"])
    votes, curve = np.array([0, 0.25, 0.5, 0.25, 0]), np.exp(-np.array([4, 1, 0, 1, 4]))
    assert fit_errors(votes[None])["Gaussian"][0] == pytest.approx(np.sqrt(np.mean((curve / curve.sum() - votes) ** 2)))
