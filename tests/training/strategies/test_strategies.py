"""Adapting without ratings, and the fits that training starts from."""

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from hf_ciqa import SfudaModel
from hf_ciqa.training.methods import lwf_kg_fits
from hf_ciqa.training.strategies.adapt import clustered_labels
from hf_ciqa.training.votes import fit_errors, fit_table, read_votes
from tests.support.models import photo, tiny_processor
from tests.support.recipes import run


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


def test_adapting_is_blind_to_the_targets_ratings(tasks, tmp_path):
    for name, lower in (("as rated", False), ("reversed", True)):
        changes = {"datasets.second.table.lower_is_better": lower}
        tasks.learn("sfuda/paper-sequence", tmp_path / name, changes, count=2)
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
    weights, left_out = lwf_kg_fits.Ridge(torch.tensor(features)).fit(torch.tensor(targets))
    np.testing.assert_allclose(weights, peer.fit(features, targets).coef_, atol=1e-8)
    np.testing.assert_allclose(left_out, cross_val_predict(peer, features, targets, cv=LeaveOneOut()), atol=1e-8)


def test_the_gaussian_fits_koniqs_votes_best(sample_data):
    table = fit_table(read_votes(sample_data / "sample/koniq-10k/koniq10k_scores_and_distributions.csv"))
    assert [round(100 * row["images"] / 10073, 3) for row in table[:3]] == [0.546, 3.336, 9.769]  # the paper's shares
    assert table[-1]["Gaussian"] < min(table[-1]["Gamma"], table[-1]["Weibull"])
    votes, curve = np.array([0, 0.25, 0.5, 0.25, 0]), np.exp(-np.array([4, 1, 0, 1, 4]))
    assert fit_errors(votes[None])["Gaussian"][0] == pytest.approx(np.sqrt(np.mean((curve / curve.sum() - votes) ** 2)))
