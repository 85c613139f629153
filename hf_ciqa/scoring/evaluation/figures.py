"""A model's scores against a dataset's ratings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from datasets import Dataset, DatasetDict

from ...data.distortion_names import liqe_distortion
from ...data.rated_rows import UNSPLIT
from ...metrics import correlations
from ...models.errors import InputError


def choose_parts(data: DatasetDict, split: str, where: str) -> list[str]:
    """The parts that `--split` means. Data with no split is evaluated whole."""
    parts = [str(part) for part in data]
    if split == "all" or parts == [UNSPLIT]:
        return parts
    if not len(data.get(split, ())):
        others = ", ".join(part for part in parts if len(data[part]))
        raise InputError(f"{where}: has no {split} image here; give --split {others} or all")
    return [split]


def scored_columns(rows: Sequence[Mapping[str, Any]], dataset: Dataset) -> dict[str, list[Any]]:
    """The `predicted` scores beside `score`, `raw_score`, `reference` and `distortion`."""
    columns = dataset.select_columns(["score", "raw_score", "reference", "distortion"]).with_format(None)[:]
    return {**columns, "predicted": [row["score"] for row in rows]}


def measure(rows: Sequence[Mapping[str, Any]], dataset: Dataset, logistic: int = 4) -> dict[str, Any]:
    """Compute all metrics, given a row with a score for each of the dataset's images."""
    columns = scored_columns(rows, dataset)
    scores, ratings = np.array(columns["predicted"]), np.array(columns["score"])
    result = correlations(scores, ratings, logistic, groups=columns["reference"])
    members: dict[str, list[int]] = {}
    for index, kind in enumerate(columns["distortion"]):
        if kind:
            members.setdefault(kind, []).append(index)
    return result | {
        "logistic": logistic,
        "raw_rmse": result["rmse"] and float(result["rmse"] * np.ptp(columns["raw_score"]) / np.ptp(ratings)),
        **label_accuracy(rows, dataset),
        "by_distortion": {
            kind: correlations(scores[own], ratings[own], logistic, bootstrap=False)
            for kind, own in sorted(members.items())
        },
    }


def label_accuracy(described_rows: Iterable[Mapping[str, Any]], dataset: Dataset) -> dict[str, dict[str, Any]]:
    """The accuracy of scenes and distortions, over the `n` images that have a label that the model knows.

    For an image with k scene labels, each label among the model's top k is correct, and all labels weigh the same. The
    published labels call an undistorted picture `other`, so a model's `none` counts as that.
    """
    labels = dataset.select_columns(["scenes", "distortion"]).with_format(None)[:]
    tallies: dict[str, list[tuple[int, int]]] = {"scene": [], "distortion": []}
    for row, scenes, fine in zip(described_rows, labels["scenes"], labels["distortion"], strict=True):
        kind = fine if fine in (row.get("distortion_probabilities") or ()) else liqe_distortion(fine)
        for task, given in (("scene", scenes or ()), ("distortion", [kind])):
            chances = row.get(f"{task}_probabilities") or {}
            if known := chances.keys() & set(given):
                likeliest = sorted(chances, key=chances.__getitem__, reverse=True)[: len(known)]
                if task == "distortion" and kind == "other" and likeliest == ["none"]:
                    likeliest = ["other"]
                tallies[task].append((len(known.intersection(likeliest)), len(known)))
    return {
        task: {"accuracy": sum(right for right, _ in tally) / sum(asked for _, asked in tally), "n": len(tally)}
        for task, tally in tallies.items()
        if tally
    }
