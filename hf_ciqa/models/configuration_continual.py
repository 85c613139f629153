"""What the configs of the two continual methods share."""

from typing import Any

from .configuration_quality import QualityConfig
from .errors import InputError


class ContinualConfig(QualityConfig):
    """The feature extractor of LwF-KG and LIQA. See also `QualityConfig`.

    With `pooling="tokens"` (ours), the backbone is a vision transformer that is read after every block, and a small
    network over those statistics is what the tasks share and may forget.

    Args:
        backbone_name: the timm network that sees the pixels: a ResNet, or for `tokens` a vision transformer.
        backbone_args: further arguments of `timm.create_model` for it.
        pooling: how its maps become one vector. Each method has its own choices.
        shared_size: for `tokens`, the width of the shared network's output.
        shared_groups: the number of groups in that layer, as in a grouped convolution. More groups need fewer weights.
        detail_backbone: for `tokens`, the timm ResNet of a fixed head that judges a few tiles at full detail, as in
            `LiqeConfig`; None for no such head.
        detail_backbone_args: further arguments of `timm.create_model` for it.
        detail_size: the width of that head's layers.

    Example:
        >>> ContinualConfig(detail_backbone="resnet18")
        Traceback (most recent call last):
        hf_ciqa.models.errors.InputError: config.json: detail_backbone needs the pooling 'tokens', not 'average'
    """

    backbone_name: str = "resnet18"
    backbone_args: dict[str, Any] | None = None
    pooling: str = "average"
    shared_size: int = 192
    shared_groups: int = 1
    detail_backbone: str | None = None
    detail_backbone_args: dict[str, Any] | None = None
    detail_size: int = 128

    def __post_init__(self, **kwargs: Any) -> None:
        super().__post_init__(**kwargs)
        if self.detail_backbone and self.pooling != "tokens":
            raise InputError(f"config.json: detail_backbone needs the pooling 'tokens', not {self.pooling!r}")
