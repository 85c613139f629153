"""LIQA's config."""

from typing import Any

from .configuration_quality import QualityConfig


class LiqaConfig(QualityConfig):
    """`types` names the distortions, or the datasets, that the generator can replay. The paper gives no widths."""

    model_type = "liqa"

    backbone_name: str = "resnet18"
    backbone_args: dict[str, Any] | None = None
    tasks: list[str] | tuple[str, ...] = ()
    types: list[str] | tuple[str, ...] = ()
    head_size: int = 256
    noise_size: int = 64
    latent_size: int = 256
