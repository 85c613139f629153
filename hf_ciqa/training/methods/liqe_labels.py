"""From an example's labels to the classes of a LIQE model."""

import logging
from collections import Counter
from typing import Any

from ...data.distortion_names import liqe_distortion
from ...data.synthetic.distortions import DISTORTIONS
from ...models.configuration_liqe import NO_DISTORTION
from ..inputs.examples import Example, Images

_LABELS_SHOWN = 5

logger = logging.getLogger(__name__)


def distortion_class(kind: str | None) -> str | None:
    if kind == NO_DISTORTION:
        return kind
    return DISTORTIONS[kind].liqe_class if kind in DISTORTIONS else liqe_distortion(kind)


def _class_of(label: str | None, config: Any) -> str | None:
    return label if label in config.distortions else distortion_class(label)


def distortion_of(example: Example, config: Any, faultless_from: float) -> str | None:
    """Where the model has the class `none`, a photo with no named distortion has it from that rating up."""
    kind = _class_of(example.distortion, config)
    if example.distortion and kind is None:  # An unknown fault is still a fault.
        return None
    if NO_DISTORTION not in config.distortions:
        return "other" if kind == NO_DISTORTION else kind
    return NO_DISTORTION if kind in (None, "other") and example.rating >= faultless_from else kind


def warn_of_unknown_labels(images: Images, config: Any) -> None:
    scenes = [scene for each in images.examples for scene in each.scenes if scene not in config.scenes]
    named = [each.distortion for each in images.examples if each.distortion and each.distortion != NO_DISTORTION]
    distortions = [label for label in named if _class_of(label, config) not in config.distortions]
    for field, labels in (("scenes", scenes), ("distortions", distortions)):
        if labels and getattr(config, field):
            commonest = ", ".join(repr(label) for label, _ in Counter(labels).most_common(_LABELS_SHOWN))
            message = "warning: %s: %d labels are not among model.%s, and teach nothing: %s"
            logger.warning(message, images.name, len(labels), field, commonest)
