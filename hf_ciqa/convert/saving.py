"""A converted model's folder, which appears only if the model in it gives the right answer."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..files import StrPath, new_folder, write_json
from ..hub.cards.write import write_card
from ..models.errors import InputError
from ..models.image_processing_quality import QualityImageProcessor
from ..quiet import without_weight_bars

RELATIVE_TOLERANCE = 2e-4


def save_checked(
    model: Any,
    processor: QualityImageProcessor,
    expected_score: Callable[[Tensor], Tensor],
    *,
    source: StrPath,
    output: StrPath,
    command: str,
) -> None:
    """`expected_score` takes one image's crops to its raw score, from the source's tensors and without `model`."""
    crops = torch.randn(2, 3, 224, 224, generator=torch.Generator().manual_seed(0))
    with new_folder(output) as draft, without_weight_bars():
        model.save_pretrained(draft)
        processor.save_pretrained(draft)
        with torch.no_grad():
            expected = float(expected_score(crops))
            found = float(type(model).from_pretrained(draft)(crops[None]).raw_scores)
        if not abs(found - expected) <= RELATIVE_TOLERANCE * abs(expected) + 1e-6:
            raise InputError(
                f"{source}: the converted model scores {found:.4f} where the source's tensors give {expected:.4f}, "
                "so nothing was saved"
            )
        if not vars(processor).items() <= vars(QualityImageProcessor.from_pretrained(draft)).items():
            raise InputError(f"{source}: the image processor's settings do not survive saving, so nothing was saved")
        write_json(draft / "results.json", {"format_version": 1, "made_by": "convert", "command": command})
        write_card(draft)
