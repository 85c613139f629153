"""Computed labels for SFUDA's source, which stand in for the ratings of a set of synthetic distortions."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from piqa import HaarPSI
from torch import Tensor

from ...data.synthetic.variants import Variant
from ...models.detail_head import FULL_SIDE
from ..engine.runtime import Run
from ..inputs.computed_labels import labelled
from ..inputs.examples import Example, Images
from ..inputs.feature_cache import Encoder


def _likeness(run: Run, example: Example, _: Any) -> Tensor:
    """The similarity that `likeness_encoder` computes, but for the whole picture, whatever its size."""
    variant: Any = example.source
    values = [1.0, 1.0]
    if variant.damage:
        pictures: Any = [run.pictures.get(each) for each in (example, replace(example, source=variant.undamaged()))]
        pair = [each[None] / 255 for each in pictures]
        values = [HaarPSI(downsample=halved)(*pair).nan_to_num(1).item() for halved in (True, False)]
    return torch.tensor([*values, FULL_SIDE])


def with_computed_ratings(run: Run, images: Images) -> Images:
    """A set of variants as single images on one scale. Their labels are kept in the feature cache."""
    if not isinstance(images.examples[0].source, Variant):
        return images
    encoder = Encoder("haarpsi of whole pictures", partial(_likeness, run), list, of_examples=True)
    values, readable = run.encoded(images, encoder)
    examples = [replace(labelled(*each), group="") for each in zip(readable.examples, values, strict=True)]
    return replace(readable, examples=examples)
