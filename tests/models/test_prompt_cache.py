"""LIQE's stored prompt embeddings follow its text tower, which runs only when it may have learned."""

from copy import copy

import pytest
import torch

from hf_ciqa import LiqeModel
from tests.support.models import photo, tiny_processor, with_text_tower

INPUTS = tiny_processor()([photo(96, 64, 0), photo(96, 64, 1)])


def take_a_step(model):
    model(**INPUTS, labels=torch.tensor([1.0, 5.0])).loss.backward()
    torch.optim.SGD(model.text.parameters(), lr=0.1).step()


def change_the_tower(model):
    with torch.no_grad():
        model.text.token_embedding.weight.neg_()


def after_train(model, _):
    take_a_step(model.train())


def in_the_mode_it_was_built_in(model, _):
    model.training = True
    take_a_step(model)


def in_a_replica(model, _):
    take_a_step(copy(model.train()))  # DataParallel's replicas are shallow copies too.


def from_loaded_weights(model, _):
    change_the_tower(model.train())


def after_saving(model, folder):
    model.train().save_pretrained(folder, keep_text_tower=True)
    change_the_tower(model)


def after_thawing(model, _):
    take_a_step(model.requires_grad_(False).train().requires_grad_(True))


@pytest.mark.parametrize("finish", [LiqeModel.eval, lambda model: model.requires_grad_(False)], ids=["eval", "freeze"])
@pytest.mark.parametrize(
    "learn", [after_train, in_the_mode_it_was_built_in, in_a_replica, from_loaded_weights, after_saving, after_thawing]
)
def test_what_the_tower_learned_is_what_scores(learn, finish, tmp_path):
    model = with_text_tower()
    before = model.prompt_embeddings.clone()
    learn(model, tmp_path)
    scores = finish(model)(**INPUTS).scores
    learned = model.encode_prompts()
    assert not torch.allclose(learned, before, atol=1e-3)
    torch.testing.assert_close(model.prompt_embeddings, learned)
    torch.testing.assert_close(scores, model.predict(model.features(INPUTS.pixel_values), learned).scores)


def test_loading_scoring_and_training_around_a_frozen_model_never_run_the_tower(tmp_path, monkeypatch):
    with_text_tower().save_pretrained(tmp_path, keep_text_tower=True)
    monkeypatch.setattr(LiqeModel, "encode_prompts", lambda _: pytest.fail("the text tower ran"))
    model = LiqeModel.from_pretrained(tmp_path)
    scores = model(**INPUTS).scores
    torch.testing.assert_close(model.requires_grad_(False).train()(**INPUTS).scores, scores)
    torch.testing.assert_close(model.eval()(**INPUTS).scores, scores)
