"""The labels of variants: how much of its quality each has lost, by a full-reference metric."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from piqa import HaarPSI
from torch import Tensor

from ...data.synthetic.variants import Variant
from ...models.detail_head import FULL_SIDE
from ...models.image_processing_quality import Views
from .examples import Example
from .feature_cache import Encoder

# HaarPSI at which damage starts, and at which it is total. LIVE's worst pictures lie near the latter.
_INTACT, _RUINED = 0.97, 0.25
_LOSS_PER_OCTAVE = 0.13  # the loss each time a picture's side halves, below that of the rated pictures
# HaarPSI counts stronger edges as a loss like any other, and people mind them far less.
_WEIGHTS = {"halos": 0.5, "oversharpening": 0.5}
_VISIBLE = 0.08


def likeness_encoder(processor: Any) -> Encoder:
    """Gives a variant's HaarPSI to its undamaged self, at half and at full resolution, and its shorter side.

    They are compared in the tiles that the model sees.
    """
    metrics = (HaarPSI(), HaarPSI(downsample=False))
    undamaged = lru_cache(maxsize=1)(lambda variant: processor.scaled(variant.render()))

    def likeness(example: Example, views: Any) -> Tensor:
        variant, values = example.source, [1.0, 1.0]
        if isinstance(variant, Variant) and variant.damage:
            # The intact outline of a photo on a ground would hide some of its damage.
            plain = replace(variant, after=tuple(step for step in variant.after if step.name != "ground"))
            seen = views if plain == variant else processor.views(plain.render())
            pair = [_side_by_side(tiles) for tiles in (seen.tiles.cpu(), _tiles_of(undamaged(plain.undamaged()), seen))]
            values = [metric(*pair).nan_to_num(1).item() for metric in metrics]
        return torch.tensor([*values, min(views.size)])

    return Encoder(f"haarpsi {processor.detail_tiles} {processor.tile_size}", likeness, list, of_examples=True)


def _tiles_of(picture: Any, views: Views) -> Tensor:
    boxes: Any = views.tile_boxes
    boxes = (boxes.cpu() * torch.tensor(picture.size * 2)).round().tolist()
    return torch.from_numpy(np.stack([np.asarray(picture.crop(box)) for box in boxes])).permute(0, 3, 1, 2)


def _side_by_side(tiles: Tensor) -> Tensor:
    return torch.cat(list(tiles), dim=2)[None] / 255


def labelled(example: Example, likeness: Tensor) -> Example:
    """With the damage, the rating and the distortion that follow from what `likeness_encoder` gave."""
    if math.isfinite(example.damage):
        return example
    variant: Any = example.source
    coarse, fine, side = likeness.tolist()
    distorted = min(max((_INTACT - (coarse + fine) / 2) / (_INTACT - _RUINED), 0), 1)
    distorted *= _WEIGHTS.get(variant.damage[0].name, 1) if variant.damage else 1
    kept = (1 - distorted) * (1 - _LOSS_PER_OCTAVE * min(max(math.log2(FULL_SIDE / side), 0), 3))
    distortion = variant.damage[0].name if distorted >= _VISIBLE else example.distortion
    return replace(example, damage=1 - kept, rating=1 + (example.rating - 1) * kept, distortion=distortion)
