"""LIQE's stored prompts in training: an offset for each word, and other words than a checkpoint had."""

import copy
import logging
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...models.errors import InputError
from ...models.modeling_liqe import LiqeModel
from .detail_heads import copy_naming
from .liqe_towers import prompt_tokens

CLASS_FIELDS = ("scenes", "distortions")
_NEW_WORD_LENGTH = 0.3  # where no other word shows how far words lie apart

logger = logging.getLogger(__name__)


def _grid(config: Any) -> tuple[int, int, int]:
    return len(config.qualities), max(len(config.scenes), 1), max(len(config.distortions), 1)


class WordOffsets(nn.Module):
    """A parametrisation of `prompt_embeddings` that moves each prompt by an offset for each of its words."""

    def __init__(self, config: Any) -> None:
        super().__init__()
        self.is_joint = config.templates == "joint"
        counts = _grid(config) if self.is_joint else map(len, (config.qualities, config.scenes, config.distortions))
        self.quality, self.scene, self.distortion = (nn.Parameter(torch.zeros(n, config.embed_dim)) for n in counts)

    def forward(self, prompts: Tensor) -> Tensor:
        if not self.is_joint:
            return prompts + torch.cat([self.quality, self.scene, self.distortion])
        return prompts + (self.quality[:, None, None] + self.scene[:, None] + self.distortion).flatten(0, 2)


def _reworded(prompts: Tensor, axis: int, before: Sequence[str], after: Sequence[str]) -> Tensor:
    """A word that stays keeps its prompts. A new one starts at the mean of the old, moved in a random direction."""
    mean = prompts.mean(axis)
    length = (prompts - mean.unsqueeze(axis)).norm(dim=-1).mean() if len(before) > 1 else _NEW_WORD_LENGTH
    parts = [
        prompts.select(axis, before.index(word))
        if word in before
        else mean + length * functional.normalize(torch.randn(prompts.shape[-1]), dim=0)
        for word in after
    ]
    return torch.stack(parts or [mean], axis)


def with_classes(model: Any, classes: dict[str, list[str]], start: str) -> Any:
    """A copy of a LIQE model whose scenes or distortions are those in `classes`."""
    before, config = model.config, copy.deepcopy(model.config)
    for name, words in classes.items():
        if (
            not isinstance(words, list)
            or not all(isinstance(each, str) for each in words)
            or len({*words}) < len(words)
        ):
            raise InputError(f"model.{name}: must be a list of different words")
        setattr(config, name, words)
    if model.text is None and config.templates != "joint":
        raise InputError(
            f"model.{min(classes)}: cannot change in {start}, which has separate templates and no text tower"
        )
    changed: Any = LiqeModel(config).eval()
    own = ("prompt_", "detail.naming.")
    changed.load_state_dict({k: v for k, v in model.state_dict().items() if not k.startswith(own)}, strict=False)
    if changed.detail:
        copy_naming(changed, model)
    if changed.text is not None:
        changed.prompt_tokens.copy_(prompt_tokens(config))
        changed.store_prompts()
        return changed
    prompts = model.prompt_embeddings.unflatten(0, _grid(before))
    for axis, name in enumerate(CLASS_FIELDS, 1):
        prompts = _reworded(prompts, axis, getattr(before, name), getattr(config, name))
        if new := [word for word in getattr(config, name) if word not in getattr(before, name)]:
            logger.warning("note: model.%s: new to %s, and learned from your labels: %s", name, start, ", ".join(new))
    changed.prompt_embeddings.copy_(functional.normalize(prompts.flatten(0, 2), dim=-1))
    return changed
