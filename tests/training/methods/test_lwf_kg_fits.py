"""What a lesson of few ratings fits without a gradient step: its gate's reach, and its head."""

from types import SimpleNamespace

import pytest
import torch
from torch.nn import functional

from hf_ciqa.training.methods.lwf_kg import LwfKg
from hf_ciqa.training.methods.lwf_kg_fits import fit_gate, fit_reach
from tests.support.models import tiny_model

TEMPERATURE, OVERLAP = 24.0, 0.06


def weights_of_a_new_gate(apart, *, reaches, count=20):
    """On unseen pictures of its own kind, and on those of an earlier task whose kind lies so far `apart`."""
    gates = list(tiny_model("lwf_kg_dino", num_centroids=128).gates)
    torch.manual_seed(0)
    middle, away = torch.randn(2, gates[0].centroids.shape[1])

    def pictures(count, shift):
        return functional.normalize(middle + shift * away + torch.randn(count, len(middle)), dim=-1)

    own = pictures(count, apart)
    for gate, features in zip(gates, (pictures(128, 0), own), strict=True):
        fit_gate(gate, features, images_per_centroid=1, restarts=1)
    if reaches:
        fit_reach(gates, own, temperature=TEMPERATURE, overlap=OVERLAP)
    distances = (torch.stack([gate(each) for gate in gates], 1) for each in (pictures(500, apart), pictures(500, 0)))
    return [(-TEMPERATURE * each).softmax(1)[:, 1].mean().item() for each in distances]


def test_a_gate_of_few_pictures_takes_more_of_its_kind_and_little_of_an_earlier_one():
    (plain, _), (own, earlier) = (weights_of_a_new_gate(0.7, reaches=each) for each in (False, True))
    assert own > plain + 0.1
    assert earlier < 2 * OVERLAP


def test_a_gate_cannot_take_the_pictures_of_an_earlier_task():
    assert weights_of_a_new_gate(0, reaches=True) == pytest.approx([OVERLAP, OVERLAP], abs=0.03)


def test_a_gate_of_a_distant_kind_reaches_no_further_than_it_needs():
    own, earlier = weights_of_a_new_gate(6, reaches=True)
    assert own > 0.99
    assert earlier < OVERLAP / 10


@pytest.mark.parametrize(("column", "uses_later_blocks"), [(0, False), (-1, True)])
def test_a_head_leaves_out_the_later_blocks_unless_the_opinion_lies_there(column, uses_later_blocks):
    method = LwfKg()
    model = method.model = tiny_model("lwf_kg_dino")
    width = model.shared.width
    features = torch.cat([torch.randn(40, width), torch.zeros(40, 1)], dim=1)
    ratings = 3 + features[:, :width][:, column]
    method.training_features = lambda *_: (features, SimpleNamespace(ratings=ratings))
    method._start_direct_head(SimpleNamespace(sets=[None]), torch.zeros(1))
    direct = model.heads[-1].direct
    assert direct.abs().argmax() == column % width
    assert direct[width // len(model.backbone.blocks) :].any() == uses_later_blocks
