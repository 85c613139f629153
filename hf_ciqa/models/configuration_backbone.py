"""The config of the network that sees the pixels, whichever method stands on it."""

from dataclasses import dataclass, field
from typing import Any

SIGLIP = "siglip"


@dataclass(frozen=True)
class BackboneConfig:
    """A method's config holds these fields under `backbone`.

    Args:
        architecture: the name of a timm ResNet or vision transformer, or `siglip` for SigLIP's image tower.
        arguments: further arguments of `timm.create_model`, or those of `transformers.SiglipVisionConfig`.
        pretrained: the Hub repository whose weights training started from. Loading a checkpoint never reads it.
        revision: the commit of that repository.
    """

    architecture: str
    arguments: dict[str, Any] = field(default_factory=dict)
    pretrained: str | None = None
    revision: str | None = None
