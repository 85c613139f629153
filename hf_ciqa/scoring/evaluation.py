"""A model's scores against a dataset's ratings."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..data.labels import liqe_distortion

if TYPE_CHECKING:
    from datasets import Dataset


def label_accuracy(described_rows: Iterable[Mapping[str, Any]], dataset: "Dataset") -> dict[str, dict[str, Any]]:
    """How often the scene and the distortion are named rightly, over the `n` images with a label that the model knows.

    An image with k scenes scores each one that is among the model's likeliest k, and all labels count alike.
    """
    labels = dataset.select_columns(["scenes", "distortion"]).with_format(None)[:]
    tallies: dict[str, list[tuple[int, int]]] = {"scene": [], "distortion": []}
    for row, scenes, fine in zip(described_rows, labels["scenes"], labels["distortion"], strict=True):
        kind = fine if fine in (row.get("distortion_probabilities") or ()) else liqe_distortion(fine)
        for task, given in (("scene", scenes or ()), ("distortion", [kind])):
            chances = row.get(f"{task}_probabilities") or {}
            if known := chances.keys() & set(given):
                likeliest = sorted(chances, key=chances.__getitem__, reverse=True)[: len(known)]
                tallies[task].append((len(known.intersection(likeliest)), len(known)))
    return {
        task: {"accuracy": sum(right for right, _ in tally) / sum(asked for _, asked in tally), "n": len(tally)}
        for task, tally in tallies.items()
        if tally
    }
