"""What training LwF-KG and LIQA have in common: the extractor, where it is a shared network over a frozen backbone."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from ...models.backbones import backbone_of
from ...models.errors import InputError
from ..inputs.batches import is_present
from ..inputs.feature_cache import Encoder
from ..inputs.tasks import Task
from .backbones import load_pretrained
from .base import Method
from .detail_heads import copy_detail_head
from .encoders import crop_encoder, tile_encoder


@dataclass
class ContinualMethod(Method):
    tuned_blocks: int | None = None  # of a vision transformer, only so many learn, the last ones

    def new_model(self, config: dict[str, Any]) -> Any:
        weights = self.run.settings.weights
        if config.get("pooling") != "tokens":
            return super().new_model(config)
        model = self.model_class(self.model_class.config_class(**config))
        if weights.backbone:
            load_pretrained(model.backbone, weights.backbone)
        if weights.detail_head:
            copy_detail_head(model, weights.detail_head)
        elif model.detail:
            raise InputError("model.detail_backbone: only LIQE trains a detail head; name one as weights.detail_head")
        return model

    def encoder(self) -> Encoder:
        """With a detail head, the damage that it found follows the features."""
        model, processor = self.model, self.run.processor
        if not model.shared:
            return super().encoder()
        tiles = [tile_encoder(model, processor)] if model.detail and processor.detail_tiles else []

        def joined(crops: Tensor, *seen: Tensor) -> Tensor:
            damage = [model.detail(each)[0].sum(1, keepdim=True) for each in seen]
            return torch.cat([crops.sum(1) / is_present(crops).sum(1).clamp(min=1), *damage], dim=1)

        def weights() -> list[Tensor]:
            return model.detail.own_tensors() if tiles else []

        parts = (crop_encoder(self.run, model.backbone, "tokens", model.encode), *tiles)
        return Encoder("continual", joined, weights, parts, exact=len(tiles))

    def extractor_parameters(self) -> list[nn.Parameter]:
        model = self.model
        if not model.shared:
            return self.backbone_parameters()
        return [*backbone_of(model.backbone).learning_parameters(self.tuned_blocks), *model.shared.parameters()]

    def fit_shared_inputs(self, task: Task) -> None:
        """On the first task alone, since later ones must not move what has been learned."""
        if (shared := self.model.shared) and not self.learned():
            shared.standardise.fit(self.training_features(task)[0][:, : shared.width])
