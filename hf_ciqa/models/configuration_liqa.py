"""LIQA's config."""

from typing import Any, ClassVar

from .configuration_quality import QualityConfig


class LiqaConfig(QualityConfig):
    """`types` names the distortions, or the datasets, that the generator can replay. The paper gives no widths.

    `pooling` is the paper's `average` of the last stage, or every block's means and spreads (`stages`, ours).
    """

    model_type = "liqa"
    choices: ClassVar = {"pooling": ("average", "stages")}

    backbone_name: str = "resnet18"
    backbone_args: dict[str, Any] | None = None
    pooling: str = "average"
    tasks: list[str] | tuple[str, ...] = ()
    types: list[str] | tuple[str, ...] = ()
    head_size: int = 256
    noise_size: int = 64
    latent_size: int = 256
