"""LIQA: one regression head, kept from forgetting by generated features."""

from torch import Tensor, nn
from torch.nn import functional

from .backbone_resnet import pool
from .backbones import backbone_of
from .configuration_liqa import LiqaConfig
from .errors import InputError
from .feature_gan import FeatureDiscriminator, FeatureGenerator, by_type
from .layers import Perceptron, Standardiser
from .modeling_continual import ContinualModel
from .outputs import LiqaOutput


class LiqaModel(ContinualModel):
    """Liu et al., "LIQA: Lifelong Blind Image Quality Assessment", 2021.

    Scoring runs the extractor and `head`. The generator, discriminator and auxiliary heads are there to learn on.
    """

    config_class = LiqaConfig

    def __init__(self, config: LiqaConfig) -> None:
        super().__init__(config)
        width = config.shared_size if self.shared else backbone_of(self.backbone).pooled_width(config.pooling)
        self.standardise = Standardiser(width)
        self.head = Perceptron(width, config.head_size, 1)
        self.generator = FeatureGenerator(config.noise_size, config.latent_size, width)
        self.discriminator = FeatureDiscriminator(config.latent_size, width)
        self.auxiliary_heads = nn.ModuleList()
        for _ in config.types:
            self._add_heads()
        self.post_init()
        self.train()

    def _add_heads(self) -> None:
        self.generator.add_type()
        self.discriminator.add_type()
        self.auxiliary_heads.append(Perceptron(len(self.standardise.mean), self.config.head_size, 1))

    def add_type(self, name: str) -> None:
        """Grow untrained generator, discriminator and auxiliary heads for a new type."""
        if name in self.config.types:
            raise InputError(f"{name}: the model already has a type of this name")
        self.config.types = [*self.config.types, name]
        self._add_heads()
        self.to(self.device)

    def encode(self, crops: Tensor) -> Tensor:
        if self.shared:
            return super().encode(crops)
        return pool(backbone_of(self.backbone).block_outputs(crops), self.config.pooling)

    def extracted(self, features: Tensor) -> Tensor:
        """The extractor's last output: what the heads see, and the generator imitates."""
        return self.shared(features) if self.shared else features

    def generate(self, noise: Tensor, quality: Tensor, types: Tensor) -> Tensor:
        """Pseudo features for qualities from 0 to 1 and indices into `config.types`; like real ones, never negative."""
        return (self.standardise.mean + self.standardise.spread * self.generator(noise, quality, types)).relu()

    def quality(self, features: Tensor) -> Tensor:
        """The single head's answer for extracted features, from 0 to 1."""
        return self.head(self.standardise(features))[:, 0].sigmoid()

    def auxiliary_quality(self, features: Tensor, types: Tensor) -> Tensor:
        """The answer of each feature's own type's head, from 0 to 1."""
        standardised = self.standardise(features)
        return by_type(types, lambda kind, rows: self.auxiliary_heads[kind](standardised[rows]))[:, 0].sigmoid()

    def predict(self, features: Tensor) -> LiqaOutput:
        quality = self.quality(self.extracted(features))
        return LiqaOutput(raw_scores=quality, **self._less_detail(1 + 4 * quality, self.damage(features)))

    def forward(
        self,
        pixel_values: Tensor,
        crop_shapes: Tensor | None = None,
        labels: Tensor | None = None,
        tile_values: Tensor | None = None,
        tile_boxes: Tensor | None = None,
        image_sizes: Tensor | None = None,
        embedding: bool = False,
    ) -> LiqaOutput:
        """`labels` are ratings from 1 to 5, and give Eq. 4 on the scale 0 to 1. The others are as in LIQE."""
        features, tile = self._seen(pixel_values, crop_shapes, tile_values, tile_boxes, image_sizes)
        with self._in_float32(features):
            output = self.predict(features)
            output.pooler_output = self.extracted(features) if embedding else None
        loss = None if labels is None else functional.mse_loss(output["raw_scores"], (labels - 1) / 4)
        return LiqaOutput(loss=loss, **output, **tile)
