"""LIQA, which has one regression head and replays generated features so that it does not forget."""

from torch import Tensor, nn
from torch.nn import functional

from .configuration_liqa import LiqaConfig
from .errors import InputError
from .feature_gan import FeatureDiscriminator, FeatureGenerator, by_type
from .layers import Perceptron, Standardiser
from .modeling_continual import ContinualModel
from .outputs import LiqaOutput


class LiqaModel(ContinualModel):
    """Liu et al., "LIQA: Lifelong Blind Image Quality Assessment", 2021.

    Scoring runs the extractor and `head`. Only training uses the generator, discriminator and auxiliary heads.
    """

    config_class = LiqaConfig

    def __init__(self, config: LiqaConfig) -> None:
        super().__init__(config)
        width = sum(self.extractor.head_widths())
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
        """Add untrained generator, discriminator and auxiliary heads for a new type."""
        if name in self.config.types:
            raise InputError(f"{name}: the model already has a type of this name")
        self.config.types = [*self.config.types, name]
        self._add_heads()
        self.to(self.device)

    def generate(self, noise: Tensor, quality: Tensor, types: Tensor) -> Tensor:
        """Generate non-negative features for qualities from 0 to 1, and for indices into `config.types`."""
        return (self.standardise.mean + self.standardise.spread * self.generator(noise, quality, types)).relu()

    def quality(self, features: Tensor) -> Tensor:
        """The main head's quality for the extractor's `head_features`, from 0 to 1."""
        return self.head(self.standardise(features))[:, 0].sigmoid()

    def auxiliary_quality(self, features: Tensor, types: Tensor) -> Tensor:
        """The quality that each row gets from the auxiliary head of its type, from 0 to 1."""
        standardised = self.standardise(features)
        return by_type(types, lambda kind, rows: self.auxiliary_heads[kind](standardised[rows]))[:, 0].sigmoid()

    def predict(self, features: Tensor, damage: Tensor | float = 0.0) -> LiqaOutput:
        quality = self.quality(self.extractor.head_features(features))
        return LiqaOutput(raw_scores=quality, **self._score_fields(1 + 4 * quality, damage))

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
        features = self.features(pixel_values, crop_shapes)
        damage, worst = self._tile_damage(tile_values, tile_boxes, image_sizes)
        with self._in_float32(features):
            output = self.predict(features, damage)
            output.pooler_output = self.extractor.head_features(features) if embedding else None
        loss = None if labels is None else functional.mse_loss(output["raw_scores"], (labels - 1) / 4)
        return LiqaOutput(loss=loss, worst_tile=worst, **output)
