"""SFUDA's config."""

from typing import Any, ClassVar

from .configuration_quality import QualityConfig


class SfudaConfig(QualityConfig):
    """The defaults are the paper's network. See also `QualityConfig`.

    Args:
        backbone_name: the timm ResNet that sees the pixels.
        backbone_args: further arguments of `timm.create_model` for it.
        pooling: the paper's `average` of the last stage, or the means and spreads after every block (`stages`, ours).
        head_size: the width of the hidden layer of the head that gives the distribution of ratings.
        source_tasks: the names of the rated tasks that the source domain was learned from.
        domains: the names of the domains, each with batch normalisation of its own. The first is the source.
        default_domain: the one to score in, where `forward` is given none: a domain's name, `auto` (chosen for each
            image) or `average` (over all domains).
        default_spread: stands in where ratings come without a standard deviation, on the scale 1 to 5.

    Example:
        >>> from hf_ciqa import SfudaConfig, SfudaModel
        >>> model = SfudaModel(SfudaConfig(default_domain="average"))  # with random weights
        >>> model.add_domain("night")
        >>> model.config.domains
        ['source', 'night']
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
