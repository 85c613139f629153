"""SFUDA, its baselines and its ablations: each term of a step's loss, and its gradient, against the equations."""

import pytest
import torch

from hf_ciqa.training.strategies.adapt import clustered_labels
from tests.support.equations import last_step, pixels
from tests.support.marks import slow_except

# The weights of the entropy, the diversity, the Gaussian prior and the pseudo-labels.
WEIGHTS = {
    "bn-statistics": (0, 0, 0, 0),
    "shot": (1, 1, 0, 0.3),
    "tent": (1, 0, 0, 0),
    "diversity": (0, 1, 0, 0),
    "gaussian": (0, 0, 0.2, 0),
    "entropy-diversity": (1, 1, 0, 0),
    "entropy-gaussian": (1, 0, 0.2, 0),
    "diversity-gaussian": (0, 1, 0.2, 0),
    "sfuda": (1, 1, 0.2, 0),
}


def cross_entropy(target, predicted):
    return -(target * predicted.log()).sum(-1).mean()


def nearest_gaussian(distributions):
    """Eq. 15"""
    levels = torch.arange(1.0, 6)
    squares = (levels - (distributions @ levels)[:, None]) ** 2
    heights = (-squares / (2 * (distributions * squares).sum(1, keepdim=True))).exp()
    return heights / heights.sum(1, keepdim=True)


@pytest.mark.parametrize("variant", slow_except(WEIGHTS, "sfuda", "shot", "bn-statistics"))
def test_a_variant_adapts_the_targets_batch_normalisation_by_its_own_terms(tasks, tmp_path, variant):
    changes = {"only": [variant], "phases.adapt": {"epochs": 1, "steps_per_epoch": 1, "batch_size": 4}}
    step = last_step(tasks.learn("sfuda/ablations", tmp_path, changes, count=2), 2, "adapt-1")
    changed = {name.partition(".sets.")[2] for name in step.moved}
    learned = {"1.weight", "1.bias"} if any(WEIGHTS[variant]) else set()
    assert changed - {"1.num_batches_tracked"} == {"1.running_mean", "1.running_var"} | learned

    (entropy, diversity, gaussian, labels), inputs = WEIGHTS[variant], pixels(step.pictures)
    source = step.model.features(inputs)  # as the target's, before its first step
    classes = clustered_labels(step.model.standardise(source), step.model.predict(source))
    predicted = step.model(inputs, domain="second").distribution
    expected = {
        "entropy": entropy * cross_entropy(predicted, predicted),  # Eq. 12
        "diversity": -diversity * cross_entropy(predicted.mean(0), predicted.mean(0)),  # Eq. 13
        "gaussian": gaussian * cross_entropy(nearest_gaussian(predicted.detach()), predicted),  # Eq. 14
    }
    step.assert_terms(
        expected | ({"labels": labels * cross_entropy(torch.eye(5)[classes], predicted)} if labels else {})
    )
