"""SFUDA's config."""

from typing import Any, ClassVar

from .configuration_quality import QualityConfig


class SfudaConfig(QualityConfig):
    """The first of `domains` is the source, learned from the rated sets in `source_tasks`.

    `default_domain` is a domain's name, `auto` (chosen for each image) or `average` (over all domains).
    `default_spread` stands in where ratings come without a standard deviation, on the scale 1 to 5.
    `pooling` is the paper's `average` of the last stage, or every block's means and spreads (`stages`, ours).
    """

    model_type = "sfuda"
    choices: ClassVar = {"pooling": ("average", "stages")}

    backbone_name: str = "resnet18"
    backbone_args: dict[str, Any] | None = None
    pooling: str = "average"
    head_size: int = 256
    source_tasks: list[str] | tuple[str, ...] = ()
    domains: list[str] | tuple[str, ...] = ("source",)
    default_domain: str = "auto"
    default_spread: float = 0.7
