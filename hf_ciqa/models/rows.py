"""A model's output as plain values, whether it holds tensors or arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Row = dict[str, Any]


@dataclass(frozen=True)
class SceneWords:
    """A user's own scenes. `prompts` (words, width) times an image's embedding gives their logits."""

    words: tuple[str, ...]
    prompts: np.ndarray

    def columns(self, embeddings: Any) -> dict[str, list[Any]]:
        logits = np.array(embeddings.tolist()) @ self.prompts.T
        odds = np.exp(logits - logits.max(1, keepdims=True))
        probabilities = _named(odds / odds.sum(1, keepdims=True), self.words)
        return {"scene": [self.words[best] for best in logits.argmax(1)], "scene_probabilities": probabilities}


def _named(values: Any, names: Sequence[str]) -> list[dict[str, float]]:
    return [dict(zip(names, each, strict=True)) for each in values.tolist()]


def described(output: Mapping[str, Any], config: Any, scenes: SceneWords | None = None) -> list[Row]:
    """Convert a model's output to one dictionary for each image, with the fields that the output has."""
    columns = {"score": output["scores"].tolist()}
    for task in ("scene", "distortion"):
        if task in output:
            names = getattr(config, f"{task}s")
            columns[task] = [names[best] for best in output[task].tolist()]
            columns[f"{task}_probabilities"] = _named(output[f"{task}_probabilities"], names)
    if scenes:
        columns |= scenes.columns(output["embedding"])
    columns |= {
        name: output[name].tolist()
        for name in ("detail_cost", "worst_tile", "distribution", "spread")
        if name in output
    }
    for name in ("head_scores", "gate_weights"):
        if name in output:
            columns[name] = _named(output[name], ["all"] if config.single_head else config.tasks)
    if "domain" in output:
        columns["domain"] = [[*config.domains, "average"][each] for each in output["domain"].tolist()]
    if "quality_map" in output:
        columns["quality_map"] = [each.tolist() for each in output["quality_map"]]
    if "pooler_output" in output:
        columns["embedding"] = output["pooler_output"].tolist()
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
