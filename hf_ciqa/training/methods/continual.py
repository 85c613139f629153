"""The training code that LwF-KG and LIQA share."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from ...models.errors import InputError
from ..inputs.batches import is_present
from ..inputs.feature_cache import Encoder
from ..inputs.feature_layout import FeatureLayout
from ..inputs.tasks import Task
from .base import Method
from .detail_heads import copy_detail_head
from .encoders import crop_encoder, tile_encoder, tile_features


@dataclass
class ContinualMethod(Method):
    tuned_blocks: int | None = None  # how many of a vision transformer's last blocks learn; None for all of it

    def new_model(self, config: dict[str, Any]) -> Any:
        model, source = super().new_model(config), self.run.settings.weights.detail_head
        if source and model.config.pooling == "tokens":
            copy_detail_head(model, source)
        elif model.detail:
            raise InputError("model.detail_backbone: only LIQE trains a detail head; name one as weights.detail_head")
        return model

    def layout(self) -> FeatureLayout:
        return FeatureLayout(damage=1 if self.model.detail and self.run.processor.detail_tiles else 0)

    def encoder(self) -> Encoder:
        """A transformer's statistics are cached for each crop, as LIQE's are, so that the methods share the cache."""
        model, layout = self.model, self.layout()
        if model.config.pooling != "tokens":
            return super().encoder()

        def joined(crops: Tensor, tiles: Tensor | None = None) -> Tensor:
            features = crops.sum(1) / is_present(crops).sum(1).clamp(min=1)
            if tiles is None:
                return features
            return layout.pack(features, damage=model.detail(tile_features(tiles)).share[:, None])

        crops = crop_encoder(self.run, model.backbone, "tokens", model.encode)
        if not layout.damage:
            return Encoder("continual", joined, list, (crops,))
        parts = (crops, tile_encoder(model, self.run.processor))
        return Encoder("continual", joined, model.detail.own_tensors, parts, layout=layout)

    def without_damage(self, features: Tensor) -> Tensor:
        """The part of the encoder's output that the model's extractor takes."""
        return self.layout().unpack(features).features

    def damage(self, features: Tensor) -> Tensor:
        """Each image's damage, which is zero without a detail head."""
        return self.layout().unpack(features).damage.sum(1)

    def extracted(self, features: Tensor) -> Tensor:
        return self.model.extractor.head_features(self.without_damage(features))

    def standardised(self, features: Tensor) -> Tensor:
        return self.model.extractor.standardised(self.without_damage(features))

    def predict(self, features: Tensor, **options: Any) -> Any:
        return self.model.predict(self.without_damage(features), damage=self.damage(features), **options)

    def extractor_parameters(self) -> list[nn.Parameter]:
        return self.model.extractor.learning_parameters(self.tuned_blocks)

    def fit_extractor(self, task: Task) -> None:
        """Only the first task fits it, since later ones must not change the inputs that have been learned on."""
        if not self.learned():
            self.model.extractor.fit_standardiser(lambda: self.without_damage(self.training_features(task)[0]))
