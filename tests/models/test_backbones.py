"""Each backbone gives the features that its library does."""

import pytest
import timm
import torch
from transformers import SiglipVisionConfig, SiglipVisionModel

import hf_ciqa
from hf_ciqa.models.backbone_vit import is_plain
from hf_ciqa.models.backbones import backbone_of, build_backbone
from hf_ciqa.models.configuration_backbone import BackboneConfig
from tests.support.models import TINY_RESNET, TINY_SIGLIP, photo, tiny_model, tiny_processor_for

SMALL_VIT = {"img_size": 24, "patch_size": 8, "embed_dim": 8, "depth": 2, "num_heads": 2}


def built(name, arguments, transformer=True):
    torch.manual_seed(0)
    network = build_backbone(BackboneConfig(name, arguments), transformer=transformer).eval()
    for each in network.parameters():
        each.data.normal_(0, 0.5)
    return network


@pytest.mark.parametrize("with_gradients", [False, True])
@pytest.mark.parametrize(
    ("name", "takes_our_path"),
    [
        ("vit_small_patch14_dinov2", True),
        ("vit_small_patch16_224", True),
        ("vit_base_patch16_clip_224", False),
        ("vit_base_patch16_clip_quickgelu_224", False),
        ("vit_small_patch14_reg4_dinov2", False),
        ("vit_base_patch16_siglip_224", False),
        ("deit3_small_patch16_224", False),
    ],
)
def test_a_transformers_statistics_are_those_of_timms_own_tokens(name, takes_our_path, with_gradients):
    vit, pictures, tokens = built(name, SMALL_VIT), torch.randn(2, 3, 24, 24), []
    assert is_plain(vit) == takes_our_path
    with torch.set_grad_enabled(with_gradients):
        found = backbone_of(vit).block_statistics(pictures)
        assert backbone_of(vit).block_statistics(torch.randn(1, 3, 16, 40)).shape == (1, 48)
    for block in vit.blocks:
        block.register_forward_hook(lambda _, __, output: tokens.append(output))
    vit.forward_features(pictures)
    expected = []
    for each in tokens:
        patches = each[:, -9:]
        expected += [each[:, 0] if vit.has_class_token else patches.amax(1), patches.mean(1), patches.std(1, False)]
    torch.testing.assert_close(found, torch.cat(expected, dim=1), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("size", [(24, 24), (16, 40), (48, 32)])
@torch.no_grad()
def test_siglips_embedding_is_that_of_transformers(size):
    arguments, pictures = TINY_SIGLIP["backbone"]["arguments"], torch.randn(2, 3, *size)
    ours, theirs = built("siglip", arguments), SiglipVisionModel(SiglipVisionConfig(**arguments)).eval()
    getattr(theirs, "vision_model", theirs).load_state_dict(ours.state_dict())
    expected = theirs(pictures, interpolate_pos_encoding=True).pooler_output
    torch.testing.assert_close(backbone_of(ours).pooled(pictures), expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["resnet18", "resnet50", "resnet18d"])
@torch.no_grad()
def test_a_resnets_maps_are_those_of_timm(name):
    resnet, pictures = built(name, TINY_RESNET, transformer=False), torch.randn(2, 3, 64, 40)
    backbone = backbone_of(resnet)
    expected = resnet.forward_intermediates(pictures, intermediates_only=True)[1:]
    torch.testing.assert_close(backbone.block_outputs(pictures), expected, atol=1e-3, rtol=1e-3)
    assert backbone.block_statistics(pictures).shape == (2, backbone.statistics_width)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"backbone": {"architecture": "resnet18"}, "image_pooling": "tokens"}, "not a vision transformer"),
        ({"backbone": {"architecture": "test_convnext"}, "image_pooling": "stages"}, "not a ResNet"),
        ({"backbone": {"architecture": "nothing"}, "image_pooling": "tokens"}, "nor a network that timm knows"),
        ({"backbone": {"name": "resnet18"}, "image_pooling": "stages"}, "needs an architecture"),
        ({"image_pooling": "tokens"}, "needs a `backbone`"),
        (TINY_SIGLIP | {"embed_dim": 8}, "as wide as embed_dim"),
    ],
)
def test_a_backbone_that_cannot_work_is_refused(fields, cause):
    assert timm.is_model("test_convnext")
    with pytest.raises(hf_ciqa.InputError, match=cause):
        hf_ciqa.LiqeModel(hf_ciqa.LiqeConfig(**fields))


@pytest.mark.parametrize("kind", ["lwf_kg_dino", "liqa_dino"])
def test_the_continual_methods_stand_on_siglip_too(kind, tmp_path):
    tiny_model(kind, backbone=TINY_SIGLIP["backbone"]).save_pretrained(tmp_path)
    tiny_processor_for("liqe_siglip").save_pretrained(tmp_path)
    scorer = hf_ciqa.pipeline(tmp_path)
    assert scorer.model.shared.layer.in_features == 2 * 3 * 16
    assert scorer(photo(seed=0))["score"] != scorer(photo(seed=1))["score"]


def test_the_fingerprint_follows_the_architecture():
    changes = ({}, {}, {"num_heads": 1}, {"patch_size": 4}, {"act_layer": "relu"})
    found = [backbone_of(built("vit_small_patch16_224", SMALL_VIT | each)).fingerprint() for each in changes]
    assert found[0] == found[1] and len(set(found)) == 4
