"""`hf_ciqa.QualityCollator`: rated images as batches for transformers' `Trainer`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from ..models.errors import InputError


@dataclass
class QualityCollator:
    """Turns rows with an `image` and a `score`, as `hf_ciqa.load_dataset` gives them, into a model's arguments.

    The images may differ in size. Give the `Trainer` the argument `remove_unused_columns=False`, or it drops both
    columns before they get here.

    Args:
        processor: the checkpoint's `QualityImageProcessor`.
    """

    processor: Any

    def __call__(self, rows: Sequence[Mapping[str, Any]]) -> dict[str, torch.Tensor]:
        if missing := [name for name in ("image", "score") if any(name not in row for row in rows)]:
            raise InputError(
                f"a row has no {missing[0]!r}; if it had one, give the Trainer remove_unused_columns=False"
            )
        labels = torch.tensor([float(row["score"]) for row in rows])
        return {**self.processor([row["image"] for row in rows]), "labels": labels}
