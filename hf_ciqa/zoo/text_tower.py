"""Embeds sentences with the text encoder that produced a checkpoint's prompt embeddings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from tokenizers import Tokenizer
from torch import Tensor
from torch.nn import functional
from transformers import SiglipTextConfig, SiglipTextModel

from ..models.errors import InputError
from .catalog import SIGLIP
from .downloads import downloaded_file, downloaded_tensors
from .weights import Stored

_SENTENCES_AT_ONCE = 32


class TextTower(NamedTuple):
    """Two names in `DOWNLOADS`, and the arguments of `SiglipTextConfig`."""

    weights: str
    tokenizer: str
    arguments: dict[str, Any]


TEXT_TOWERS = {SIGLIP: TextTower("siglip2-text", "siglip2-tokenizer", {"vocab_size": 256_000})}


def as_float32(tensor: Stored) -> Tensor:
    """Read a tensor that is stored in float32, as SigLIP's are."""
    return torch.frombuffer(bytearray(tensor.read()), dtype=torch.float32).reshape(tensor.shape)


@torch.no_grad()
def sentence_embeddings(encoder: str, sentences: Sequence[str]) -> Tensor:
    """Return unit vectors of shape (sentences, width). The encoder is downloaded on first use."""
    if encoder not in TEXT_TOWERS:
        raise InputError(f"text_encoder {encoder}: not one of {', '.join(TEXT_TOWERS)}")
    tower = TEXT_TOWERS[encoder]
    config = SiglipTextConfig(**tower.arguments, bos_token_id=None, eos_token_id=None)
    state = {name: as_float32(each) for name, each in downloaded_tensors(tower.weights).items()}
    tokenizer, length = Tokenizer.from_file(str(downloaded_file(tower.tokenizer))), config.max_position_embeddings
    # SigLIP was trained on lower-case text that was padded to a fixed length.
    tokenizer.enable_padding(length=length)
    tokens = [each.ids for each in tokenizer.encode_batch([each.lower().replace("_", " ") for each in sentences])]
    for sentence, each in zip(sentences, tokens, strict=True):
        if len(each) > length:
            raise InputError(f"{sentence[:60]!r}…: longer than the {length} tokens that the text tower reads")
    with torch.device("meta"):
        built = SiglipTextModel(config).eval()
    getattr(built, "text_model", built).load_state_dict(state, assign=True)
    parts = torch.tensor(tokens).split(_SENTENCES_AT_ONCE)
    pooled = [built(input_ids=each, position_ids=torch.arange(length)[None]).pooler_output for each in parts]
    return functional.normalize(torch.cat(pooled), dim=-1)
