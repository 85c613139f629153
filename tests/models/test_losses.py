"""Each equation against a value worked out with `math` and scipy."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, truncnorm

from hf_ciqa.models import losses

T = torch.tensor


def fidelity(p, g):
    return 1 - math.sqrt(p * g) - math.sqrt((1 - p) * (1 - g))


def near(value):
    return pytest.approx(value, abs=5e-4)  # the epsilon under each root adds up to 1e-4


def test_ranking_is_a_mean_in_each_group_then_over_groups_and_a_tie_is_one_half():
    scores, ratings, groups = T([3.0, 2.0, 2.5, 1.0, 4.0]), T([5.0, 1.0, 1.0, 2.0, 1.0]), T([0, 0, 0, 1, 1])
    first = [fidelity(norm.cdf(gap / 2**0.5), order) for gap, order in ((1, 1), (0.5, 1), (-0.5, 0.5))]
    second = fidelity(norm.cdf(-3 / 2**0.5), 1)
    assert losses.ranking_loss(scores, ratings, groups).item() == near((sum(first) / 3 + second) / 2)
    joined = losses.ranking_loss(scores, ratings, groups, sets=torch.zeros(5))
    assert joined.item() == near((sum(first) + second) / 4)
    assert losses.ranking_loss(scores, ratings, groups, disjoint=True).item() == near(first[0])


@given(st.floats(-50, 50), st.floats(0.1, 10))
def test_ranking_ignores_how_a_group_is_rated_beside_another(shift, stretch):
    scores, ratings, groups = T([3.0, 2.0, 1.0, 4.0]), T([5.0, 1.0, 2.0, 1.0]), T([0, 0, 1, 1])
    moved = torch.where(groups == 1, ratings * stretch + shift, ratings)
    assert losses.ranking_loss(scores, moved, groups) == losses.ranking_loss(scores, ratings, groups)


def test_distillation_sums_over_heads():
    now, before = T([[1.0, 0.0], [0.0, 2.0]]), T([[0.5, 0.0], [0.0, 0.0]])
    expected = fidelity(norm.cdf(1), norm.cdf(0.5)) + fidelity(norm.cdf(-2), 0.5)
    assert losses.ranking_distillation(now, before, T([0, 0]), scale=1).item() == near(expected)


def test_scene_losses_skip_an_image_without_a_label():
    chances, labels = T([[0.5, 0.3, 0.2], [0.1, 0.1, 0.8]]), T([[1, 1, 0], [0, 0, 0]])
    binary = (fidelity(0.5, 1) + fidelity(0.3, 1) + fidelity(0.2, 0)) / 3
    assert losses.scene_loss(chances, labels).item() == near(binary)
    assert losses.scene_loss(chances, labels, softmax=True).item() == near(1 - math.sqrt(0.25) - math.sqrt(0.15))
    assert losses.scene_loss(chances[1:], labels[1:]).item() == 0


def test_the_distortion_loss_skips_an_image_without_a_label():
    assert losses.distortion_loss(T([[0.36, 0.64], [0.5, 0.5]]), T([1, -1])).item() == near(0.2)


def test_dynamic_weights_favour_the_task_that_improves_least():
    rates = [math.exp(1 / 2), math.exp(0.5 / 2)]
    assert losses.dynamic_weights(T([2.0, 1.0]), T([2.0, 2.0])).tolist() == near(
        [2 * each / sum(rates) for each in rates]
    )


def test_feature_distillation_is_a_mean_distance():
    assert losses.feature_distillation(T([[3.0, 4.0], [1.0, 1.0]]), T([[0.0, 0.0], [1.0, 2.0]])).item() == 3


def gaussian(mean, spread):
    density = truncnorm((1 - mean) / spread, (5 - mean) / spread, mean, spread).pdf([1, 2, 3, 4, 5])
    return (density / density.sum()).tolist()


@given(st.floats(1, 5), st.floats(0.2, 2))
def test_the_rating_distribution_is_a_truncated_gaussian(mean, spread):
    assert losses.rating_distribution(T([mean]), T([spread]))[0].tolist() == near(gaussian(mean, spread))


def test_a_spread_of_zero_gives_one_level():
    assert losses.rating_distribution(T([3.4]), T([0.0]))[0].tolist() == near([0, 0, 1, 0, 0])


def test_sfudas_four_losses():
    first, second = [0.1, 0.2, 0.4, 0.2, 0.1], [0.5, 0.2, 0.1, 0.1, 0.1]

    def cross(target, predicted):
        return -sum(a * math.log(b) for a, b in zip(target, predicted, strict=True))

    source = losses.distribution_loss(T([first]), T([3.5]), T([0.6]))
    assert source.item() == near(cross(gaussian(3.5, 0.6), first) + 0.25)
    assert losses.entropy_loss(T([first, second])).item() == near((cross(first, first) + cross(second, second)) / 2)
    mean = [0.3, 0.2, 0.25, 0.15, 0.1]
    assert losses.diversity(T([first, second])).item() == near(cross(mean, mean))
    assert losses.gaussian_loss(T([first])).item() == near(cross(gaussian(3, math.sqrt(1.2)), first))
