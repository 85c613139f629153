"""The base class of LwF-KG and LIQA."""

from typing import Any, ClassVar, Self

from torch import Tensor, nn

from .configuration_continual import ContinualConfig
from .detail_head import DetailHead, less_damage, worst_tile
from .extractors import Extractor, TokenExtractor
from .modeling_quality import QualityModel


class ContinualModel(QualityModel):
    """A feature extractor and an optional detail head. Subclasses add the heads that give a score."""

    #: The extractor of the method's paper, which serves every pooling except `tokens`.
    resnet_extractor: ClassVar[type[Extractor]] = Extractor

    def __init__(self, config: ContinualConfig) -> None:
        super().__init__(config)
        self._extractor_class = TokenExtractor if config.pooling == "tokens" else self.resnet_extractor
        self._extractor_class.add_networks(self, config)
        self.detail: Any = None
        if config.detail_backbone:
            self.detail = DetailHead(config.detail_backbone, config.detail_backbone_args, config.detail_size, 0)

    @property
    def extractor(self) -> Any:
        """It is not stored, so that a shallow copy of the model, such as DataParallel's, uses its own networks."""
        return self._extractor_class(self)

    def backbones(self) -> list[nn.Module]:
        """Only the first of these networks can learn."""
        return [self.backbone, *([self.detail.trunk] if self.detail else []), *self.extractor.frozen_networks()]

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for frozen in self.backbones()[1:]:
            frozen.eval().requires_grad_(False)
        return self

    def encode(self, crops: Tensor) -> Tensor:
        return self.extractor.encode(crops)

    def _score_fields(self, scores: Tensor, damage: Tensor | float) -> dict[str, Tensor]:
        if not self.detail:
            return {"scores": scores}
        lowered = less_damage(scores, damage)
        return {"scores": lowered, "detail_cost": scores - lowered}

    def _tile_damage(
        self, tile_values: Tensor | None, tile_boxes: Tensor | None, image_sizes: Tensor | None
    ) -> tuple[Tensor | float, Tensor | None]:
        """Return each image's damage, which is zero without tiles, and the box of its worst tile."""
        if not self.detail or tile_values is None or image_sizes is None:
            return 0.0, None
        tiles = self.detail.features(tile_values, image_sizes)
        with self._in_float32(tile_values):
            damage = self.detail(tiles)
        return damage.share, worst_tile(damage, tile_boxes)
