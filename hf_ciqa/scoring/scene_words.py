"""A user's own words for scenes, as the prompts that a model compares each image with."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..files import replacing
from ..models.errors import InputError
from ..models.rows import SceneWords
from ..zoo.cache_folder import in_cache
from ..zoo.weights import digest_of

# The model was tuned on sentences of this form, and names more scenes rightly with them than with "a photo of a …".
_TEMPLATES = (
    "a photo of a {} with no artifacts, which is of good quality",
    "a photo of a {} with other artifacts, which is of fair quality",
)
_LOGIT_SCALE = 100


def checked_words(scenes: Any) -> tuple[str, ...]:
    """Validate the `scenes` argument, which happens before the model is loaded."""
    is_a_list = isinstance(scenes, Sequence) and not isinstance(scenes, str)
    if not is_a_list or not all(isinstance(each, str) and each.strip() and each.isprintable() for each in scenes):
        raise InputError(f'scenes: {scenes!r} is not a list of words, such as ["food", "product", "document"]')
    words = tuple(each.strip() for each in scenes)
    if len(words) < 2 or len({each.lower().replace("_", " ") for each in words}) < len(words):
        raise InputError(f"scenes: give two or more different words to choose between, not {list(words)}")
    return words


def scene_words(words: Sequence[str], config: Mapping[str, Any], model: str) -> SceneWords:
    """Embed the words. Embeddings are cached, so only a new word needs the text encoder and torch."""
    if not (encoder := config.get("text_encoder")):
        raise InputError(f"scenes: {Path(model).name} has no text tower to read your words with; liqe-base has one")
    keys = {word: digest_of([json.dumps([encoder, _TEMPLATES, word]).encode()]) for word in words}
    prompts: dict[str, np.ndarray] = {}

    def fill(root: Path) -> Path:
        for word, key in keys.items():
            with suppress(OSError, ValueError, EOFError):
                prompts[word] = np.load(root / f"{key}.npy")
        if new := [word for word in words if word not in prompts]:
            prompts.update(zip(new, _encoded(encoder, new), strict=True))
        for word in new:
            with replacing(root / f"{keys[word]}.npy") as draft:
                np.save(draft, prompts[word])
        return root

    in_cache("words", fill, model, "its prompts")
    return SceneWords(tuple(words), _LOGIT_SCALE * np.stack([prompts[word] for word in words]))


def _encoded(encoder: str, words: Sequence[str]) -> np.ndarray:
    from ..zoo.text_tower import sentence_embeddings

    sentences = [template.format(word) for word in words for template in _TEMPLATES]
    means = sentence_embeddings(encoder, sentences).numpy().reshape(len(words), len(_TEMPLATES), -1).mean(1)
    return means / np.linalg.norm(means, axis=1, keepdims=True)
