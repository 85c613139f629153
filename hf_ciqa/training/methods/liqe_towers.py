"""LIQE's towers before training: where their weights come from, and how the prompts start."""

import math
from itertools import product
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from transformers import AutoConfig, AutoModel, AutoTokenizer

from ...models.configuration_liqe import LiqeConfig
from ...models.errors import InputError
from ...models.modeling_liqe import LiqeModel
from ...zoo.text_tower import sentence_embeddings
from ..config.schema import Weights
from .backbones import load_pretrained
from .detail_heads import copy_detail_head

_SENTENCE_LENGTH = 32  # tokens; the longest prompt has fewer
_SIGLIP_LOGIT_SCALE = 100


def new_liqe(config: dict[str, Any], weights: Weights) -> Any:
    import open_clip

    architecture, _, tag = (weights.clip or "").partition("/")
    if weights.clip:
        known = open_clip.get_model_config(architecture)
        if not known or not tag:
            raise InputError(f"weights.clip: {weights.clip} is not open_clip's architecture/tag")
        towers = {name: known[name] for name in ("embed_dim", "vision_cfg", "text_cfg")}
        if weights.backbone and "timm_model_name" not in known["vision_cfg"]:
            raise InputError("weights: clip and backbone both name the image tower; set one of them to null")
        config = towers | {"quick_gelu": known.get("quick_gelu", False)} | config
    if weights.text:
        config["text_encoder"] = None  # Its prompts are this tower's.
        text_config = AutoConfig.from_pretrained(weights.text).to_diff_dict()
        config["text_cfg"] = {
            "hf_model_name": weights.text,
            "hf_config": text_config,
            "context_length": _SENTENCE_LENGTH,
        }
    model: Any = LiqeModel(LiqeConfig(**config))

    if weights.clip:
        try:
            clip = open_clip.create_model(architecture, tag, force_custom_text=True)
        except (OSError, RuntimeError) as error:
            raise InputError(f"weights.clip: {weights.clip}: {str(error).splitlines()[0]}") from error
        for part in ("visual", "text"):
            getattr(model, part).load_state_dict(getattr(clip, part).state_dict())
        model.logit_scale.data.copy_(clip.logit_scale)
    if weights.backbone:
        load_pretrained(getattr(model.visual, "trunk", model.visual), weights.backbone)
    if weights.detail_backbone:
        if not model.detail:
            raise InputError("weights.detail_backbone: the model has no detail head; set model.detail_backbone")
        load_pretrained(model.detail.trunk, weights.detail_backbone)
    if weights.detail_head:
        copy_detail_head(model, weights.detail_head)
    if weights.text:
        state, tower = AutoModel.from_pretrained(weights.text).state_dict(), model.text.transformer
        tower.load_state_dict({name: state[name] for name in tower.state_dict()})
    if model.text is not None:
        model.prompt_tokens.copy_(prompt_tokens(model.config))
    elif model.config.text_encoder:
        model.prompt_embeddings.copy_(sentence_embeddings(model.config.text_encoder, model.config.prompts()))
        model.logit_scale.data.fill_(math.log(_SIGLIP_LOGIT_SCALE))
    return model


def prompt_tokens(config: LiqeConfig) -> Tensor:
    """The prompts, by the tokenizer that belongs to the config's text tower."""
    from open_clip.tokenizer import HFTokenizer, SimpleTokenizer

    tower, prompts = config.text_cfg or {}, config.prompts()
    length, arguments = tower.get("context_length", 77), tower.get("tokenizer_kwargs") or {}
    if "hf_config" in tower:
        tokenizer = AutoTokenizer.from_pretrained(tower["hf_model_name"])
        return tokenizer(prompts, padding="max_length", max_length=length, return_tensors="pt").input_ids
    if name := tower.get("hf_tokenizer_name") or tower.get("hf_model_name"):
        mode = {"tokenizer_mode": tower["tokenizer_mode"]} if tower.get("tokenizer_mode") else {}
        return HFTokenizer(name, context_length=length, **mode, **arguments)(prompts)
    return SimpleTokenizer(context_length=length, **arguments)(prompts)


def pooled_prompts(model: Any) -> Tensor:
    """What a Hugging Face text tower hands to its projection."""
    if not isinstance(getattr(model.text, "proj", None), torch.nn.Linear):
        raise InputError("method.prompts: `projection` needs a text tower from weights.text")
    seen: list[Tensor] = []
    with torch.no_grad(), model.text.proj.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
        model.encode_prompts()
    return seen[0]


def spread_prompts(model: Any, pooled: Tensor, logit_scale: float) -> None:
    """Fit the projection so that each word of a prompt has its own direction, and the qualities lie along an arc.

    A sentence encoder that never saw an image puts prompts that differ in one word almost on one point.
    """
    config = model.config
    levels, scenes, kinds = len(config.qualities), max(len(config.scenes), 1), max(len(config.distortions), 1)
    if config.templates != "joint" or config.embed_dim < 2 + scenes + kinds:
        return
    codes = torch.zeros(len(pooled), config.embed_dim, dtype=torch.float64)
    for row, (level, scene, kind) in enumerate(product(range(levels), range(scenes), range(kinds))):
        angle = math.pi * level / (levels - 1)
        codes[row, :2] = torch.tensor([math.cos(angle), math.sin(angle) - 0.5])
        codes[row, 2 + scene] = codes[row, 2 + scenes + kind] = 1
    inputs = pooled.cpu().double()
    gram = inputs.T @ inputs
    ridge = 1e-4 * gram.diagonal().mean() * torch.eye(len(gram))
    solution = torch.linalg.solve(gram + ridge, inputs.T @ functional.normalize(codes, dim=-1))
    model.text.proj.weight.data.copy_(solution.T.float())
    model.logit_scale.data.fill_(math.log(logit_scale))
