"""SFUDA, which predicts a distribution of ratings and has separate batch normalisation for each domain."""

from typing import Any

import torch
from timm.models.resnet import BasicBlock
from torch import Tensor, nn

from .backbone_resnet import pool
from .backbones import backbone_of, build_backbone
from .configuration_sfuda import SfudaConfig
from .domain_norm import DomainNorm, with_domain_norms
from .errors import InputError
from .frozen import in_eval_mode_if_frozen
from .layers import Perceptron, Standardiser, average_over_crops, channel_statistics, input_for
from .losses import distribution_loss, rating_moments
from .modeling_quality import QualityModel
from .outputs import SfudaOutput

DOMAIN_RULES = ("auto", "average")


class DomainProfile(nn.Module):
    """A Gaussian over the signatures of one domain's images."""

    mean: Tensor
    whitening: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("whitening", torch.eye(width))  # the inverse of the covariance's Cholesky factor

    def forward(self, signatures: Tensor) -> Tensor:
        """The log-likelihood, up to a constant."""
        whitening = self.whitening.float()
        diagonal = (whitening * torch.eye(len(whitening), device=whitening.device)).sum(0)
        return diagonal.log().sum() - ((signatures - self.mean) @ whitening.T).square().sum(-1) / 2


class SfudaModel(QualityModel):
    """Liu et al., "Source-free Unsupervised Domain Adaptation for Blind Image Quality Assessment", 2022.

    The choice of a domain for each image is ours: the one whose stored profile makes the image's early-layer
    statistics most likely.
    """

    config_class = SfudaConfig

    def __init__(self, config: SfudaConfig) -> None:
        super().__init__(config)
        resnet = build_backbone(config.described_backbone(), transformer=False)
        if not isinstance(resnet.layer1[0], BasicBlock):
            raise InputError("config.json: backbone must be a ResNet of basic blocks, such as resnet18 or resnet34")
        self.backbone: Any = with_domain_norms(resnet)
        width = backbone_of(self.backbone).pooled_width(config.pooling)
        self.standardise = Standardiser(width)
        self.head = Perceptron(width, config.head_size, 5)
        stages: Any = self.backbone.feature_info
        self.signature_width = 2 * sum(stage["num_chs"] for stage in stages[:2])
        self.profiles = nn.ModuleList([DomainProfile(self.signature_width)])
        for _ in config.domains[1:]:
            self._add_set()
        self.post_init()

    def _norms(self) -> list[DomainNorm]:
        return [module for module in self.backbone.modules() if isinstance(module, DomainNorm)]

    def _add_set(self) -> None:
        for norm in self._norms():
            norm.add_domain()
        self.profiles.append(DomainProfile(self.signature_width))

    def add_domain(self, name: str) -> None:
        """Add a domain that starts as a copy of the source."""
        if name in (*self.config.domains, *DOMAIN_RULES):
            raise InputError(f"{name}: this name is taken; the model has the domains {', '.join(self.config.domains)}")
        self.config.domains = [*self.config.domains, name]
        self._add_set()
        self.to(self.device)

    def domain_set(self, name: str) -> nn.ModuleList:
        """One domain's batch normalisations."""
        return nn.ModuleList(norm.sets[self._index(name)] for norm in self._norms())

    def _index(self, name: str) -> int:
        if name not in self.config.domains:
            raise InputError(f"{name}: no such domain; choose from {', '.join([*self.config.domains, *DOMAIN_RULES])}")
        return self.config.domains.index(name)

    def _maps(self, crops: Tensor, domain: int | Tensor, depth: int = 4) -> list[Tensor]:
        """The outputs of the stem and the blocks. The layers are called here so that each can be given the domain."""
        net = self.backbone
        values = net.maxpool(net.bn1(net.conv1(input_for(net, crops)), domain).relu_())
        maps = [values]
        for stage in backbone_of(net).stages[:depth]:
            for block in stage:
                inner = block.bn2(block.conv2(block.bn1(block.conv1(values), domain).relu_()), domain)
                shortcut = block.downsample[1](block.downsample[0](values), domain) if block.downsample else values
                values = (inner + shortcut).relu_()
                maps.append(values)
        return maps

    @in_eval_mode_if_frozen
    def signatures(self, pixel_values: Tensor, crop_shapes: Tensor | None = None) -> Tensor:
        """The features that identify a domain: the log channel statistics of the source's stem and first stage."""

        def encode(crops: Tensor, _: Tensor) -> Tensor:
            maps = self._maps(crops, 0, depth=1)
            return channel_statistics([maps[0], maps[-1]])

        return (average_over_crops(encode, pixel_values, crop_shapes) + 0.01).log()

    @in_eval_mode_if_frozen
    def features(self, pixel_values: Tensor, crop_shapes: Tensor | None = None, domain: int | Tensor = 0) -> Tensor:
        def encode(crops: Tensor, owners: Tensor) -> Tensor:
            maps = self._maps(crops, domain if isinstance(domain, int) else domain[owners])
            return pool(maps[1:], self.config.pooling)

        return average_over_crops(encode, pixel_values, crop_shapes)

    def predict(self, features: Tensor) -> Tensor:
        """The distribution of ratings (Eq. 4)."""
        with self._in_float32(features):
            return self.head(self.standardise(features)).softmax(-1)

    def _choose(self, pixel_values: Tensor, crop_shapes: Tensor | None) -> int | Tensor:
        if len(self.profiles) == 1:
            return 0
        return self.likeliest_domain(self.signatures(pixel_values.detach(), crop_shapes))

    def likeliest_domain(self, signatures: Tensor) -> Tensor:
        with self._in_float32(signatures):
            return torch.stack([profile(signatures) for profile in self.profiles], dim=1).argmax(1)

    def forward(
        self,
        pixel_values: Tensor,
        crop_shapes: Tensor | None = None,
        labels: Tensor | None = None,
        spreads: Tensor | None = None,
        domain: str | None = None,
        embedding: bool = False,
    ) -> SfudaOutput:
        """`domain` is a name, `auto` or `average`. `labels` and their `spreads`, on the scale 1 to 5, give Eq. 5.

        With `embedding`, `pooler_output` holds the features in that domain, or their mean over all domains.
        """
        domain = domain or self.config.default_domain
        used: int | Tensor = -1
        if domain == "average":
            features = [self.features(pixel_values, crop_shapes, index) for index in range(len(self.profiles))]
        else:
            used = self._choose(pixel_values, crop_shapes) if domain == "auto" else self._index(domain)
            features = [self.features(pixel_values, crop_shapes, used)]
        distribution = torch.stack([self.predict(each) for each in features]).mean(0)
        output = self.output(distribution, used)
        if embedding:
            output.pooler_output = torch.stack(features).mean(0)
        if labels is None:
            return output
        spreads = torch.full_like(output["scores"], torch.nan) if spreads is None else spreads
        loss = distribution_loss(distribution, labels, spreads.nan_to_num(self.config.default_spread))
        return SfudaOutput(loss=loss, **output)

    def output(self, distribution: Tensor, domain: int | Tensor) -> SfudaOutput:
        scores, spread = rating_moments(distribution)
        domains = torch.zeros_like(scores, dtype=torch.long) + domain
        return SfudaOutput(scores=scores, raw_scores=scores, distribution=distribution, spread=spread, domain=domains)
