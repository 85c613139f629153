"""The authors' LIQE weights, in their layouts or pyiqa's, as a `LiqeModel`."""

import logging
import shlex
from pathlib import Path
from typing import Any

import open_clip
import torch
from torch import Tensor

from ..files import StrPath, require_unused
from ..models.configuration_liqe import LiqeConfig
from ..models.errors import InputError
from ..models.image_processing_quality import QualityImageProcessor
from ..models.modeling_liqe import LiqeModel
from .saving import save_checked
from .torch_files import Tensors, fill, read_torch_file, state_dict_in, under

# Names are matched with their case: pyiqa calls its 5-prompt model `liqe`, and the authors' `LIQE.pt` has 495.
PROMPTS_BY_FILE_NAME = {
    "LIQE.pt": 495,
    "liqe_mix.pt": 495,
    "liqe_koniq.pt": 5,
    "liqe_qonly.pt": 5,
    **{f"{kept_for}_best_ckpt.pt": 495 for kept_for in ("avg", "quality", "scene", "distortion")},
}
_SIX_SETS = [
    {"format_version": 1, "dataset": name, "flags": f"--data {name} --splits liqe-splits", "protocol": "liqe"}
    for name in ("live", "csiq", "bid", "clive", "koniq10k", "kadid10k")
]
_KONIQ = [
    {"format_version": 1, "dataset": "koniq10k", "flags": "--data koniq10k --protocol official", "protocol": "official"}
]
_TRAINING_SPLITS = {"LIQE.pt": _SIX_SETS, "liqe_mix.pt": _SIX_SETS, "liqe_koniq.pt": _KONIQ}
# pyiqa never shrinks a picture, and none has a shorter side of a million pixels.
_MAX_SHORTER_SIDE = {"pyiqa": 1_000_000, "paper": 768}
_PYIQA_PREFIX = "clip_model."
# Sizes that OpenAI's own file stores as tensors.
_NOT_WEIGHTS = ("input_resolution", "context_length", "vocab_size")
_HEAD_WIDTH = 64
_PROMPTS_IN_BATCH = 32

logger = logging.getLogger(__name__)


def convert_liqe(file: StrPath, output: StrPath, *, prompts: int | None = None, crops: str | None = None) -> str:
    """Write a checkpoint's folder, and say which prompts and crops it has.

    `prompts` is 495 or 5; unless given, the file's name must tell. `crops` is `pyiqa` or `paper`; unless given, it
    follows the file's layout.
    """
    require_unused(output)
    name = Path(file).name
    tensors = state_dict_in(read_torch_file(file), file)
    in_pyiqa_layout = under(_PYIQA_PREFIX, tensors)
    weights = {key: each for key, each in (in_pyiqa_layout or tensors).items() if key not in _NOT_WEIGHTS}
    embed_dim, vision_cfg, text_cfg = _architecture(weights, file)
    prompts = _prompt_count(file, prompts)
    crops = crops or ("pyiqa" if in_pyiqa_layout else "paper")
    if crops not in _MAX_SHORTER_SIDE:
        raise InputError(f"crops is {crops!r}, and must be pyiqa or paper")

    config = LiqeConfig(
        embed_dim=embed_dim,
        vision_cfg=vision_cfg,
        training_splits=_TRAINING_SPLITS.get(name, []) if prompts == PROMPTS_BY_FILE_NAME.get(name) else [],
        **({} if prompts == 495 else {"scenes": [], "distortions": []}),
    )
    # The text tower is causal, so the padding after the longest prompt changes nothing, and is two thirds of the work.
    tokens = open_clip.tokenize(config.prompts())
    length = int(tokens.argmax(-1).max()) + 1
    clip = open_clip.CLIP(embed_dim, vision_cfg, {**text_cfg, "context_length": length}, quick_gelu=True).eval()
    fill(clip, weights | {"positional_embedding": weights["positional_embedding"][:length]}, file, "CLIP")
    with torch.no_grad():
        batches = tokens[:, :length].split(_PROMPTS_IN_BATCH)
        embeddings = torch.cat([clip.encode_text(batch, normalize=True) for batch in batches])

    with torch.device("meta"):
        model = LiqeModel(config)
    kept = {key: each for key, each in clip.state_dict().items() if key.startswith(("visual.", "logit_scale"))}
    model.load_state_dict(kept | {"prompt_embeddings": embeddings}, assign=True)
    processor = QualityImageProcessor(
        crop_policy=crops,
        crop_size=vision_cfg["image_size"],
        max_shorter_side=_MAX_SHORTER_SIDE[crops],
        max_crops=15,
        image_mean=open_clip.OPENAI_DATASET_MEAN,
        image_std=open_clip.OPENAI_DATASET_STD,
    )

    def expected_score(patches: Tensor) -> Tensor:
        logits = clip.logit_scale.exp() * clip.encode_image(patches, normalize=True) @ embeddings.T
        return logits.mean(0).softmax(0).reshape(5, -1).sum(1) @ torch.arange(1.0, 6.0)

    command = f"hf-ciqa convert liqe {shlex.quote(name)} --output DIR --prompts {prompts} --crops {crops}"
    save_checked(model, processor, expected_score, source=file, output=output, command=command)
    return f"LIQE with {prompts} prompts and {'the paper' if crops == 'paper' else 'pyiqa'}'s crops"


def _prompt_count(file: StrPath, given: int | None) -> int:
    known = PROMPTS_BY_FILE_NAME.get(Path(file).name)
    if given is None:
        if known is None:
            raise InputError(
                f"{file}: its prompts cannot be inferred from the file; give --prompts 495 for a model of "
                "quality, scene and distortion (LIQE.pt, liqe_mix.pt), or --prompts 5 for quality alone (liqe_koniq.pt)"
            )
        return known
    if given not in (495, 5):
        raise InputError(f"prompts is {given}, and must be 495 or 5")
    if known not in (None, given):
        logger.warning("warning: %s: a file of this name has %d prompts; using %d, as asked", file, known, given)
    return given


def _architecture(weights: Tensors, file: StrPath) -> tuple[int, dict[str, Any], dict[str, Any]]:
    """open_clip's settings, read off the shapes."""
    needed = {
        "visual.conv1.weight": 4,
        "visual.positional_embedding": 2,
        "visual.proj": 2,
        "token_embedding.weight": 2,
        "positional_embedding": 2,
    }
    for name, dimensions in needed.items():
        if name not in weights or weights[name].ndim != dimensions:
            raise InputError(f"{file}: not LIQE: {_what_else(weights) or f'it has no {name} as in a CLIP ViT'}")
    width, _, patch, _ = weights["visual.conv1.weight"].shape
    vocabulary, text_width = weights["token_embedding.weight"].shape
    side = round((len(weights["visual.positional_embedding"]) - 1) ** 0.5) * patch
    if side != 224 or vocabulary != 49408 or width % _HEAD_WIDTH or text_width % _HEAD_WIDTH:
        raise InputError(f"{file}: not LIQE: its CLIP is not one of OpenAI's for 224×224 pixels")

    def layers(prefix: str) -> int:
        return max(1, len({name.split(".")[0] for name in under(f"{prefix}transformer.resblocks.", weights)}))

    vision_cfg = {"image_size": side, "layers": layers("visual."), "width": width, "patch_size": patch}
    text_cfg = {"width": text_width, "heads": text_width // _HEAD_WIDTH, "layers": layers("")}
    return weights["visual.proj"].shape[1], vision_cfg, text_cfg


def _what_else(weights: Tensors) -> str | None:
    signs = {
        "sfeatures.": "it is an LwF-KG model; give its folder to `hf-ciqa convert lwf-kg`",
        "features.0.": "it looks like an S-CNN; try `hf-ciqa convert scnn`",
        "visual.attnpool.": "it is a CLIP with a ResNet, and LIQE's has a vision transformer",
        "vision_model.": "it is a CLIP in transformers' layout, and LIQE's files are in OpenAI's",
    }
    return next((cause for prefix, cause in signs.items() if under(prefix, weights)), None)
