"""What each model computes, against the papers' formulas."""

import numpy as np
import open_clip
import pytest
import torch
from safetensors.torch import load_file
from scipy.special import softmax
from torch.nn import functional

from hf_ciqa import InputError, LiqeConfig, LiqeModel
from tests.support.models import TINY_TEXT, photo, tiny_model, tiny_processor

INPUTS = tiny_processor()([photo(96, 64, 0), photo(96, 64, 1), photo(96, 64, 2)])


@pytest.fixture(autouse=True)
def no_gradients():
    with torch.no_grad():
        yield


def test_liqes_prompts_are_the_authors():
    prompts = LiqeConfig().prompts()
    assert len(prompts) == 495
    assert prompts[3 * 99 + 7 * 11 + 2] == "a photo of a still_life with noise artifacts, which is of good quality"


def test_liqe_averages_logits_and_reads_the_marginals_of_one_softmax():
    model = tiny_model("liqe")
    embeddings = functional.normalize(model.visual(INPUTS.pixel_values[0]), dim=-1)
    logits = (model.logit_scale.exp() * embeddings @ model.prompt_embeddings.T).numpy()
    joint, output = softmax(logits.mean(0)).reshape(5, 9, 11), model(**INPUTS)
    assert len(logits) > 1
    assert output.scores[0].item() == pytest.approx(joint.sum((1, 2)) @ [1, 2, 3, 4, 5], abs=1e-5)
    np.testing.assert_allclose(output.scene_probabilities[0], joint.sum((0, 2)), atol=1e-5)
    assert model.describe(output)[0]["distortion"] == model.config.distortions[joint.sum((0, 1)).argmax()]


@pytest.mark.parametrize("keep", [False, True])
def test_liqe_stores_fresh_prompts_and_keeps_the_text_tower_on_request(keep, tmp_path):
    model = tiny_model("liqe", text_cfg=TINY_TEXT | {"context_length": 24})
    model.prompt_tokens.copy_(open_clip.tokenize(model.config.prompts(), 24))
    fresh = model.encode_prompts()
    assert not torch.allclose(fresh, model.prompt_embeddings)
    model.save_pretrained(tmp_path, keep_text_tower=keep)
    loaded = LiqeModel.from_pretrained(tmp_path)
    assert any(name.startswith("text.") for name in load_file(tmp_path / "model.safetensors")) == keep
    assert (loaded.text is not None) == keep
    torch.testing.assert_close(loaded.prompt_embeddings, fresh)
    torch.testing.assert_close(loaded.encode_prompts(), fresh)


def test_lwf_kg_pools_bilinearly_and_mixes_unit_heads_by_the_nearest_centroids():
    model, crop = tiny_model("lwf_kg"), tiny_processor(crop_policy="whole")(photo(96, 64)).pixel_values[0]
    plastic, stable = model.backbone(crop)[0].numpy(), model.scnn(crop)[-1]
    shrunk = functional.interpolate(stable, plastic.shape[1:], mode="bilinear", align_corners=True)[0].numpy()
    pooled, gate = np.einsum("ahw,bhw->ab", plastic, shrunk).ravel(), stable[0].numpy().mean((1, 2))
    pooled, gate = pooled / np.linalg.norm(pooled), gate / np.linalg.norm(gate)
    heads = [pooled @ head.weight.numpy() / np.linalg.norm(head.weight) for head in model.heads]
    weights = softmax([-32 * np.linalg.norm(each.centroids.numpy() - gate, axis=1).min() for each in model.gates])
    output = model(crop)
    np.testing.assert_allclose(output.head_scores[0], heads, atol=1e-5)
    np.testing.assert_allclose(output.gate_weights[0], weights, atol=1e-4)
    assert output.raw_scores.item() == pytest.approx(weights @ heads, abs=1e-4)
    assert model(crop, task="first").raw_scores.item() == pytest.approx(heads[0], abs=1e-5)


def test_lwf_kgs_scnn_stays_frozen_in_training_mode():
    model = tiny_model("lwf_kg").train()
    before = {name: each.clone() for name, each in model.scnn.state_dict().items()}
    model(**INPUTS)
    assert all(each.equal(before[name]) for name, each in model.scnn.state_dict().items())
    assert not any(each.requires_grad for each in model.scnn.parameters())


def test_liqa_scores_without_its_generator():
    model = tiny_model("liqa")
    before = model(**INPUTS).scores
    model.generator = model.discriminator = model.auxiliary_heads = None
    assert model(**INPUTS).scores.equal(before)


def test_sfuda_chooses_a_domain_for_each_image():
    model = tiny_model("sfuda")
    signatures = model.signatures(**INPUTS)
    model.profiles[0].mean.copy_(signatures[0])
    model.profiles[1].mean.copy_(signatures[1])
    auto, source, second = (model(**INPUTS, domain=name) for name in ("auto", "source", "second"))
    assert [row["domain"] for row in model.describe(auto)[:2]] == ["source", "second"]
    assert not torch.allclose(source.scores, second.scores, atol=1e-3)
    torch.testing.assert_close(auto.scores[:2], torch.stack([source.scores[0], second.scores[1]]))
    average = model(**INPUTS, domain="average")
    torch.testing.assert_close(average.distribution, (source.distribution + second.distribution) / 2)
    with pytest.raises(InputError, match="third: no such domain"):
        model(**INPUTS, domain="third")


def test_lwf_kgs_scnn_sees_a_large_batch_in_parts_and_each_crop_keeps_its_features():
    model, crops, seen = tiny_model("lwf_kg", gate_features="scnn_stages"), torch.randn(70, 3, 32, 32), []
    alone = torch.cat([model.features(each) for each in crops.split(1)])
    model.scnn.register_forward_pre_hook(lambda _, inputs: seen.append(len(inputs[0])))
    torch.testing.assert_close(model.features(crops), alone)
    assert seen == [32, 32, 6]
