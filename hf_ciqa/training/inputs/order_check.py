"""A test of a model that needs no ratings: whether its scores fall as a user's own pictures are damaged."""

from collections.abc import Sequence
from itertools import groupby, product

import numpy as np

from ...data.synthetic.variants import Step, Variant
from .examples import Example, Images

_PICTURES = 16
_DISTORTIONS = ("gaussian_blur", "white_noise", "jpeg")
_STRENGTHS = (0.25, 0.5, 0.75)  # from plainly visible to severe


def damaged_series(images: Images, side: int | None) -> Images:
    """Distortion series of a few of the images, each led by its picture.

    They are damaged at the shorter `side` that the model sees, as shrinking would hide noise and JPEG's blocks.
    """
    examples = []
    for number, (picture, name) in enumerate(product(images.sample(_PICTURES).examples, _DISTORTIONS)):
        before = (Step("fit", side, 0),) if side else ()
        for damage in [(), *((Step(name, strength, number),) for strength in _STRENGTHS)]:
            variant = Variant(picture.source, before, damage)  # type: ignore[arg-type]
            examples.append(Example(variant, picture.name, distortion=name, group=str(number)))
    return Images(images.name, examples)


def ordered_share(examples: Sequence[Example], scores: np.ndarray) -> float:
    """The share of the damaged copies that score lower than their picture, in the better-scored half of the series.

    A model that has adapted to photos puts the poor ones and all severe damage at the foot of its scale, in any order,
    and is none the worse for that. So poor pictures do not count, and copies are not compared with each other.

    >>> ordered_share([Example("", group=each) for each in "aaaaabb"], np.array([4, 2, 3, 5, 1, 1.1, 1.2]))
    0.75
    """
    groups = groupby(zip(examples, scores, strict=True), key=lambda each: each[0].group)
    series = sorted(([score for _, score in members] for _, members in groups), key=lambda each: each[0])
    return float(np.mean([each < picture for picture, *copies in series[len(series) // 2 :] for each in copies]))
