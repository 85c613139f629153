"""Pictures and models small enough for tests."""

import numpy as np
import torch
from PIL import Image
from sklearn.datasets import load_sample_images

import hf_ciqa
from hf_ciqa.models.configuration_liqe import DISTORTIONS

METHODS = ("liqe", "lwf_kg", "liqa", "sfuda")
TWO_VIEW_KINDS = ("liqe_dino", "lwf_kg_dino", "liqa_dino", "liqe_siglip")
KINDS = (*METHODS, *TWO_VIEW_KINDS)  # of checkpoint
TINY_RESNET = {"layers": [1, 1, 1, 1], "channels": [8, 8, 16, 16]}
TINY_SCNN = [8] * 9
TINY_VISION = {"image_size": 32, "patch_size": 8, "width": 16, "head_width": 8, "layers": 1}
TINY_TEXT = {"context_length": 77, "vocab_size": 49408, "width": 8, "heads": 1, "layers": 1}
TINY_PROCESSOR = {"crop_size": 32, "max_shorter_side": 64, "max_crops": 4}
TINY_DINO = {
    "vision_cfg": {
        "timm_model_name": "vit_small_patch14_dinov2",
        "timm_model_kwargs": {
            "img_size": 24,
            "patch_size": 8,
            "embed_dim": 8,
            "depth": 2,
            "num_heads": 1,
            "init_values": 1,
        },
    },
    "image_pooling": "tokens",
    "detail_backbone": "resnet18",
    "detail_backbone_args": TINY_RESNET,
    "detail_size": 8,
    "distortions": [*DISTORTIONS, "none"],
}
SIGLIP_SIZES = {"hidden_size": 16, "intermediate_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2}
TINY_SIGLIP = {
    "backbone": {"architecture": "siglip", "arguments": SIGLIP_SIZES | {"image_size": 24, "patch_size": 8}},
    "embed_dim": 16,
    "text_encoder": "google/siglip2-base-patch16-224",
    **{name: TINY_DINO[name] for name in ("detail_backbone", "detail_backbone_args", "detail_size", "distortions")},
}
SIGLIP_VIEWS = {
    **{"image_mean": [0.5] * 3, "image_std": [0.5] * 3, "tile_mean": [0.485, 0.456, 0.406], "tile_std": [0.23] * 3},
    **{"min_shorter_side": 24, "resize_in_float": True},
}
TINY_CONTINUAL = {
    "backbone_name": TINY_DINO["vision_cfg"]["timm_model_name"],
    "backbone_args": TINY_DINO["vision_cfg"]["timm_model_kwargs"],
    "pooling": "tokens",
    "shared_size": 16,
    **{name: TINY_DINO[name] for name in ("detail_backbone", "detail_backbone_args", "detail_size")},
}
TINY_TWO_VIEWS = {"crop_policy": "area", "patch_size": 8, "detail_tiles": 4, "tile_size": 16}
_PHOTOS = load_sample_images().images


def photo(width=96, height=64, seed=0):
    """A part of a real photo, chosen by the seed."""
    rng = np.random.default_rng(seed)
    top, left = rng.integers(0, 170), rng.integers(0, 250)
    return Image.fromarray(_PHOTOS[seed % 2][top : top + 256, left : left + 384]).resize((width, height))


def tiny_model(method, **settings):
    """Random weights, with two tasks, types or domains, that give different pictures different scores."""
    torch.manual_seed(0)
    network = TINY_CONTINUAL if method.endswith("_dino") else {"backbone_args": TINY_RESNET}
    if method == "liqe":
        model = hf_ciqa.LiqeModel(hf_ciqa.LiqeConfig(**{"embed_dim": 16, "vision_cfg": TINY_VISION, **settings}))
    elif method == "liqe_dino":
        model = hf_ciqa.LiqeModel(hf_ciqa.LiqeConfig(**{"embed_dim": 16, **TINY_DINO, **settings}))
    elif method == "liqe_siglip":
        model = hf_ciqa.LiqeModel(hf_ciqa.LiqeConfig(**TINY_SIGLIP | settings))
    elif method.startswith("lwf_kg"):
        usual = {"scnn_widths": TINY_SCNN, "tasks": ["first", "second"], "num_centroids": 4}
        model = hf_ciqa.LwfKgModel(hf_ciqa.LwfKgConfig(**network | usual | settings))
        for gate in model.gates:
            if hasattr(gate, "centroids"):
                gate.centroids.uniform_(0.2, 0.4)
    elif method.startswith("liqa"):
        usual = {"types": ["first", "second"], "tasks": ["first", "second"], "head_size": 8, "latent_size": 8}
        model = hf_ciqa.LiqaModel(hf_ciqa.LiqaConfig(**network | usual | settings))
    else:
        usual = {"domains": ["source", "second"], "head_size": 8}
        model = hf_ciqa.SfudaModel(hf_ciqa.SfudaConfig(backbone_args=TINY_RESNET, **usual | settings))
        for norm in model.domain_set(model.config.domains[-1]):
            norm.running_mean.normal_(0, 0.1)
    if getattr(model, "detail", None):
        model.detail.standardise.spread.fill_(0.05)
    if hasattr(model, "standardise") and not getattr(model, "shared", None):
        model.standardise.spread.fill_(0.05)
    return model.eval()


def tiny_processor(**settings):
    return hf_ciqa.QualityImageProcessor(**TINY_PROCESSOR | settings)


def tiny_processor_for(kind, **settings):
    views = (TINY_TWO_VIEWS if kind in TWO_VIEW_KINDS else {}) | (SIGLIP_VIEWS if kind == "liqe_siglip" else {})
    return tiny_processor(**views | settings)


def with_text_tower():
    """A LIQE model whose stored prompts are its text tower's, as in a checkpoint."""
    import open_clip

    model = tiny_model("liqe", text_cfg=TINY_TEXT | {"context_length": 24})
    model.prompt_tokens.copy_(open_clip.tokenize(model.config.prompts(), 24))
    model.store_prompts()
    return model
