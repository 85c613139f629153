"""A frozen model as a loss, inside a network that is being trained."""

from copy import deepcopy

import pytest
import torch
from torch import nn

from tests.support.models import (
    KINDS,
    TINY_RESNET,
    photo,
    tiny_model,
    tiny_processor,
    tiny_processor_for,
    with_text_tower,
)

PHOTOS = [photo(96, 64, 0), photo(96, 64, 1)]
INPUTS = tiny_processor()(PHOTOS)
STAGES = {"timm_model_name": "resnet18", "timm_model_kwargs": TINY_RESNET, "image_size": 32}


def build(kind):
    if kind == "liqe_resnet":
        return tiny_model("liqe", image_pooling="stages", vision_cfg=STAGES)
    return with_text_tower() if kind == "liqe_text" else tiny_model(kind)


def is_unchanged(model, state):
    return all(torch.equal(each, state[name]) for name, each in model.state_dict().items())


@pytest.mark.parametrize("freeze_first", [True, False])
@pytest.mark.parametrize("kind", [*KINDS, "liqe_resnet", "liqe_text"])
def test_it_scores_the_same_in_training_mode_and_is_not_changed(kind, freeze_first):
    model, inputs = build(kind), tiny_processor_for(kind)(PHOTOS)
    pixels = inputs["pixel_values"].requires_grad_()
    outer, state = nn.ModuleList([nn.Linear(1, 1), model]), deepcopy(model.state_dict())

    def scores_and_gradient():
        scores = model(**inputs).scores
        return scores, *torch.autograd.grad(scores.sum(), pixels)

    expected = scores_and_gradient()
    steps = [lambda: model.requires_grad_(False), outer.train]
    for step in steps if freeze_first else reversed(steps):
        step()
    torch.testing.assert_close(scores_and_gradient(), expected)
    model.features(pixels)
    outer.eval()
    assert is_unchanged(model, state)


@pytest.mark.parametrize("kind", ["lwf_kg", "liqa", "sfuda", "liqe_resnet"])
def test_once_thawed_it_trains_again(kind):
    model = build(kind).requires_grad_(False).train()
    state = deepcopy(model.state_dict())
    model(**INPUTS)
    model.requires_grad_(True)(**INPUTS)
    assert not is_unchanged(model, state)


def test_a_call_that_fails_leaves_the_modes_as_they_were():
    model = build("liqa").requires_grad_(False).train()
    with pytest.raises(RuntimeError):
        model.features(torch.zeros(1, 5, 32, 32))
    assert all(each.training for each in model.modules())


@pytest.mark.slow
def test_it_holds_in_one_compiled_graph():
    torch.compiler.reset()
    model = build("liqa").requires_grad_(False)
    expected, state = model(INPUTS.pixel_values).scores, deepcopy(model.state_dict())
    compiled = torch.compile(model.train(), backend="eager", fullgraph=True)
    torch.testing.assert_close(compiled(INPUTS.pixel_values).scores, expected)
    assert is_unchanged(model, state)
