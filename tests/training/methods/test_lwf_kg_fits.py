"""What a task of few ratings fits without a gradient step: its classifier, and its head."""

from types import SimpleNamespace

import pytest
import torch
from torch.nn import functional

from hf_ciqa import InputError, LwfKgConfig, LwfKgModel
from hf_ciqa.metrics import srcc
from hf_ciqa.training.methods.lwf_kg import LwfKg
from tests.support.models import tiny_model

OVERLAP = 0.005


class Pupil:
    """A tiny model that has learned CLIVE, on features of made-up kinds. An opinion is one column of them."""

    def __init__(self, **settings):
        settings = {"tasks": [], "num_centroids": 64, "head_scaling": "calibrated", "detail_backbone": None} | settings
        self.method = LwfKg(calibrate_to="model", kmeans_restarts=1)
        self.model = self.method.model = tiny_model("lwf_kg_dino", **settings)
        self.method.fit_extractor = lambda task: None
        self.kinds = torch.randn(8, self.model.extractor.gate_width()).repeat(1, 2)
        self.teach("clive", kind=0, column=0, count=400)
        self.method.head_start, self.method.gate_overlap = "direct", OVERLAP

    def pictures(self, kind, count=500, apart=1.0):
        middle = torch.lerp(self.kinds[0], self.kinds[kind], apart)
        return middle + torch.randn(count, len(middle))

    def teach(self, name, kind, column, level=0, count=60, apart=1.0):
        features, task = self.pictures(kind, count, apart), SimpleNamespace(name=name, sets=[None])
        ratings = 3 + (features[:, column] - features[:, column].mean()) / 2
        self.method.training_features = lambda *_: (features, SimpleNamespace(ratings=ratings))
        self.method.override_level = level
        self.method.begin_task(task)
        self.method.end_task(task)
        return self.method.overridden()

    @torch.no_grad()
    def predict(self, features, task=None):
        return self.model.predict(features, task)

    def srcc(self, features, column):
        return srcc(self.predict(features).scores.numpy(), features[:, column].numpy())


@pytest.mark.parametrize("familiar", [None, 1, 3])
@pytest.mark.parametrize("level", [1, 3])
def test_five_tasks_in_a_row_are_all_kept(familiar, level):
    """One of them may be a new opinion of the original pictures. Only that one needs to override anything."""
    pupil, learned = Pupil(), []
    for number in range(1, 6):
        kind = 0 if number == familiar else number
        assert pupil.teach(f"task {number}", kind, column=number, level=level) == ["clive"] * (number == familiar)
        features = pupil.pictures(kind)
        learned.append((features, number, pupil.srcc(features, number)))
        assert learned[-1][2] > 0.5
        assert max(first - pupil.srcc(features, column) for features, column, first in learned) < 0.05


@pytest.mark.parametrize("apart", [0, 0.3, 0.6, 1])
@pytest.mark.parametrize("scaling", ["calibrated", "unit"])
def test_the_gate_keeps_an_original_task_however_near_the_new_pictures_lie(apart, scaling):
    pupil = Pupil(head_scaling=scaling)
    features = pupil.pictures(0, 2000)
    before = pupil.predict(features).scores
    assert pupil.teach("mine", kind=1, column=1, apart=apart) == []
    after = pupil.predict(features)
    assert srcc(after.scores.numpy(), before.numpy()) > 0.98
    assert (after.scores - before).abs().mean() < 0.05


def test_a_taught_task_is_overridden_only_by_another_opinion_of_its_own_kind_of_picture():
    pupil = Pupil()
    pupil.teach("first", kind=1, column=1)
    pupil.teach("other", kind=2, column=2)
    features = pupil.pictures(1)
    own_head = pupil.predict(features, "first").scores
    assert pupil.teach("second", kind=1, column=3, level=3) == ["first"]
    assert pupil.srcc(features, 3) > 0.5
    assert pupil.predict(features, "first").scores == pytest.approx(own_head, abs=1e-5)


def test_a_model_whose_last_head_scores_alone_keeps_it_for_other_pictures():
    """As earlier releases stored the mode `alone`."""
    pupil = Pupil()
    pupil.method.gate_overlap = 0
    pupil.teach("first", kind=1, column=1)
    pupil.model.config.readout, pupil.method.gate_overlap = "latest", OVERLAP
    assert pupil.teach("second", kind=2, column=2) == []
    assert min(pupil.predict(pupil.pictures(kind)).gate_weights[:, 1].mean() for kind in (0, 1)) > 0.95
    assert pupil.predict(pupil.pictures(2)).gate_weights[:, 2].mean() > 0.8


@pytest.mark.parametrize("gate", ["mean", "autoencoder"])
def test_a_gate_without_centroids_keeps_to_the_paper_until_it_is_overridden(gate):
    pupil = Pupil(gate=gate)
    assert (pupil.teach("first", kind=1, column=1), pupil.model.config.num_taught_tasks) == ([], 0)
    assert pupil.teach("second", kind=2, column=2, level=3) == ["clive", "first"]
    assert pupil.teach("third", kind=3, column=3) == ["clive", "first"]
    assert pupil.srcc(pupil.pictures(2), 2) > 0.5


def test_the_weights_are_those_of_the_formula_and_survive_saving(tmp_path):
    pupil = Pupil()
    pupil.teach("first", kind=1, column=1)
    pupil.teach("second", kind=2, column=2)
    model, features = pupil.model, pupil.pictures(1, 50, apart=0.6)
    points = functional.normalize(features.view(50, 2, -1).mean(1), dim=1)
    squares = torch.cdist(points, torch.cat([gate.prototypes() for gate in model.gates])).square()
    first, second = (
        ((-squares[:, :size] / each.bandwidth).exp() @ each.coefficients + each.bias).sigmoid()
        for size, each in zip((128, 192), model.classifiers, strict=True)
    )
    expected = torch.stack([(1 - first) * (1 - second), first * (1 - second), second], dim=1)
    model.save_pretrained(tmp_path)
    assert torch.allclose(LwfKgModel.from_pretrained(tmp_path).predict(features).gate_weights, expected, atol=1e-3)


def test_the_first_task_is_never_a_taught_one():
    with pytest.raises(InputError, match="num_taught_tasks must be from 0 to 1, not 2"):
        LwfKgConfig(tasks=["a", "b"], num_taught_tasks=2)


@pytest.mark.parametrize(("column", "uses_later_blocks"), [(0, False), (-1, True)])
def test_a_head_leaves_out_the_later_blocks_unless_the_opinion_lies_there(column, uses_later_blocks):
    method = LwfKg()
    model = method.model = tiny_model("lwf_kg_dino")
    method.run = SimpleNamespace(processor=SimpleNamespace(detail_tiles=4))
    width = model.shared.layer.in_features
    features = torch.cat([torch.randn(40, width), torch.zeros(40, 1)], dim=1)
    ratings = 3 + features[:, :width][:, column]
    method.training_features = lambda *_: (features, SimpleNamespace(ratings=ratings))
    method._start_direct_head(SimpleNamespace(sets=[None]), torch.zeros(1))
    direct = model.heads[-1].direct
    assert direct.abs().argmax() == column % width
    assert direct[width // len(model.backbone.blocks) :].any() == uses_later_blocks
