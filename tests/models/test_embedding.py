"""A row's features."""

import pytest
import torch
import transformers

import hf_ciqa
from tests.support.models import KINDS, photo, tiny_model, tiny_processor_for

PICTURES = [photo(96, 64, 0), photo(40, 130, 1)]


def through_the_head(model, embeddings):
    """A field of the output, worked out from the embeddings alone, and its name."""
    if isinstance(model, hf_ciqa.LiqeModel):
        return model.predict(embeddings).quality_probabilities, "quality_probabilities"
    if isinstance(model, hf_ciqa.LiqaModel):
        return model.head(model.standardise(embeddings))[:, 0].sigmoid(), "raw_scores"
    if isinstance(model, hf_ciqa.SfudaModel):
        return model.head(model.standardise(embeddings)).softmax(-1), "distribution"
    return embeddings @ torch.stack([head.weight / head.weight.norm() for head in model.heads]).T, "head_scores"


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_what_the_head_reads_and_comes_last_and_only_on_request(kind, tiny_checkpoints):
    scorer = hf_ciqa.pipeline(tiny_checkpoints[kind])
    rows, inputs = scorer(PICTURES, embedding=True), scorer.image_processor(PICTURES)
    expected, field = through_the_head(scorer.model, torch.tensor([row.pop("embedding") for row in rows]))
    plain = scorer.model(**inputs)
    torch.testing.assert_close(plain[field], expected)
    assert rows == scorer(PICTURES)
    assert list(scorer.model(**inputs, embedding=True)) == [*plain, "pooler_output"]


@pytest.mark.parametrize("kind", ["liqe_dino", "lwf_kg", "liqa_dino", "sfuda"])
def test_transformers_feature_extraction_gives_it(kind, tiny_checkpoints):
    expected = hf_ciqa.pipeline(tiny_checkpoints[kind])(PICTURES[0], embedding=True)["embedding"]
    by_name = transformers.pipeline("image-feature-extraction", model=str(tiny_checkpoints[kind]))
    built = transformers.pipeline(
        "image-feature-extraction", model=tiny_model(kind), image_processor=tiny_processor_for(kind)
    )
    batched = by_name([PICTURES[0]] * 2, batch_size=2)[1]
    for features in (by_name(PICTURES[0]), by_name(PICTURES[0], pool=True), built(PICTURES[0]), batched):
        assert features == [pytest.approx(expected, abs=1e-4)]


def test_other_models_features_are_extracted_as_before():
    sizes = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 1, "intermediate_size": 8}
    parts = {
        "model": transformers.ViTModel(transformers.ViTConfig(**sizes)).eval(),
        "image_processor": transformers.ViTImageProcessor(),
    }
    expected = transformers.ImageFeatureExtractionPipeline(**parts)(PICTURES[0])
    assert transformers.pipeline("image-feature-extraction", **parts)(PICTURES[0]) == expected
