"""The papers' baselines and ablations, by the steps that they take."""

import json

import pytest
import torch
from accelerate import Accelerator

from hf_ciqa.models.losses import binary_fidelity, pair_probability
from hf_ciqa.training.config.schema import Settings
from hf_ciqa.training.engine.runtime import Run
from hf_ciqa.training.inputs.batches import Batch
from hf_ciqa.training.inputs.examples import Example, Images
from hf_ciqa.training.methods import new_method
from hf_ciqa.training.strategies.replay import Replay
from tests.support.models import photo, tiny_model, tiny_processor
from tests.support.recipes import steps_of

TWO = {"stream": ["bid", "clive"], "readouts": [], "score_after": "last", "options.pseudo_replay.crops": 1}


def variant_steps(config, name, root, output, changes=None):
    return steps_of(config, root, output, TWO | {"only": [name]} | (changes or {}))


def second_tasks(steps):
    return [step for step in steps if (step.task, step.phase) == (2, "network")]


@pytest.mark.parametrize(
    ("config", "variant", "terms", "backbone_rate"),
    [
        ("baselines", "fine-tuning", {"quality"}, 1e-4),
        ("ablations", "no-split-and-merge", {"quality", "distillation", "replay"}, 1e-6),
    ],
)
def test_liqas_later_tasks_have_the_papers_terms_and_rates(root, tmp_path, config, variant, terms, backbone_rate):
    last = second_tasks(variant_steps(f"liqa/{config}", variant, root, tmp_path))[-1]
    assert {name for name, value in last.terms.items() if value > 0} == terms
    assert last.rates == [1e-4, backbone_rate]


@pytest.mark.parametrize(("variant", "seen"), [("gdumb", ["bid", "clive"]), ("sl", ["clive"])])
def test_starting_afresh_takes_the_usual_steps_and_records_what_it_saw(root, tmp_path, variant, seen):
    changes = {f"phases.{name}.steps_per_epoch": None for name in ("warm_up", "network")} | {"options.gdumb.budget": 8}
    changes |= {"datasets.bid.images_per_epoch": 16, "datasets.clive.images_per_epoch": 40}
    steps = variant_steps("lwf_kg/baselines", variant, root, tmp_path, changes)
    assert [step.task for step in steps] == [1] * 2 * (16 // 8) + [2] * 2 * (40 // 8)
    config = json.loads((tmp_path / variant / "model" / "config.json").read_text())
    assert [record["dataset"] for record in config["training_splits"]] == seen


@pytest.mark.parametrize("is_replay", [False, True], ids=["joint", "single-head replay"])
def test_lwf_kg_weighs_each_pair_of_pooled_sets_equally(is_replay):
    model, settings = tiny_model("lwf_kg", single_head=True), Settings(method={"pairs": "disjoint"})
    method = new_method("lwf_kg", settings).bind(Run(settings, Accelerator(), tiny_processor()), model)
    sets = [Images(name, [], task=name) for name in ("first", "second")]
    rows = [(sets[number >= 2], Example("", rating=4 - number % 2)) for number in range(8)]
    features = model.features(**tiny_processor()([photo(seed=seed) for seed in range(8)]))
    model.heads[0].weight.data *= 100
    scores = model.rank_scores(features)[:, 0]
    pairs = binary_fidelity(pair_probability(scores[::2], scores[1::2], model.config.pair_scale), torch.ones(4))
    assert abs(pairs[0] - pairs[1:].mean()) > 0.01

    terms = (Replay().bind(method) if is_replay else method).loss(features, Batch(rows, features.device))
    assert sum(terms.values()).item() == pytest.approx(pairs.mean().item(), abs=1e-5)
