"""Training SFUDA's source, and scoring by domain. Adaptation is the strategy `adapt`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import torch
from sklearn.covariance import oas
from torch import Tensor

from ...data.synthetic.variants import Drawing, Variant
from ...models.losses import distribution_loss, rating_moments
from ...models.modeling_sfuda import SfudaModel
from ..engine.phase import Terms
from ..inputs.batches import Batch
from ..inputs.examples import Example, Images
from ..inputs.feature_cache import Encoder
from ..inputs.order_check import damaged_series, ordered_share
from ..inputs.tasks import RatedSet, Task
from .backbones import load_state
from .base import OWN_READOUT, Method, shares_of
from .sfuda_labels import with_computed_ratings

_PROFILE_IMAGES = 1000


@dataclass
class Sfuda(Method):
    """Read-outs: the `source` domain (no adaptation), each set's `named` domain, `auto` and `average`."""

    model_class: ClassVar = SfudaModel
    readouts: ClassVar = ("source", "named", "auto", "average")

    empty_frames: int = 0  # so many unseen blank frames, and as many of static, are scored in each domain at the end
    order_check: bool = False  # report the rating-free check of `hf-ciqa adapt` for each adapted set

    def load_backbone(self, model: Any, state: dict[str, Tensor]) -> None:
        names = {key: key.replace("sets.0.", "") for key in model.backbone.state_dict()}
        renamed = {key: state[theirs] for key, theirs in names.items() if theirs in state}
        load_state(model.backbone, renamed, str(self.run.settings.weights.backbone))

    def learned(self) -> list[str]:
        return [*self.model.config.source_tasks, *self.model.config.domains[1:]]

    def encoder(self, domain: int = 0) -> Encoder:
        def weights() -> list[Tensor]:
            state = self.model.backbone.state_dict()
            return [each for name, each in state.items() if ".sets." not in name or f".sets.{domain}." in name]

        return Encoder(self.feature_kind(), partial(self.model.features, domain=domain), weights)

    def _signatures(self) -> Encoder:
        return Encoder("sfuda signatures", self.model.signatures, self.encoder().weights)

    def with_labels(self, task: Task) -> Task:
        sets = [
            replace(each, parts={name: with_computed_ratings(self.run, part) for name, part in each.parts.items()})
            for each in task.sets
        ]
        return replace(task, sets=sets)

    def begin_task(self, task: Task) -> None:
        self.fit_standardiser(task)
        self.model.config.source_tasks = [*self.model.config.source_tasks, task.name]

    def end_task(self, task: Task) -> None:
        self.fit_profile(0, task.part("train"))

    def fit_profile(self, domain: int, sets: list[Images]) -> None:
        """Every domain uses the source's covariance, since one estimated from a few images would reject new images."""
        signatures = self.run.encoded_together(sets, self._signatures(), _PROFILE_IMAGES)[0].cpu().double()
        source, profile = self.model.profiles[0], self.model.profiles[domain]
        profile.mean.copy_(signatures.mean(0).float())
        if profile is source:
            covariance = torch.from_numpy(oas(signatures.numpy())[0]) + 1e-6 * torch.eye(signatures.shape[1])
            source.whitening.copy_(torch.linalg.cholesky(covariance).inverse().float())
        profile.whitening.copy_(source.whitening)

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        spreads = batch.spreads.nan_to_num(self.model.config.default_spread)
        return {"distribution": distribution_loss(self.model.predict(features), batch.ratings, spreads)}

    def scores(self, features: Tensor) -> Tensor:
        return rating_moments(self.model.predict(features))[0]

    def _named(self, name: str) -> int:
        domains = self.model.config.domains
        return domains.index(name) if name in domains else 0

    def _distribution(self, images: Images, domain: int) -> tuple[Tensor, Images]:
        features, readable = self.run.encoded(images, self.encoder(domain))
        return self.model.predict(features), readable

    def _chosen(self, images: Images) -> tuple[Tensor, Images]:
        signatures, readable = self.run.encoded(images, self._signatures())
        return self.model.likeliest_domain(signatures), readable

    def output(self, images: Images, readout: str) -> tuple[Any, Images]:
        config, domains = self.model.config, range(len(self.model.config.domains))
        aliases = {OWN_READOUT: config.default_domain, "named": images.name, "source": config.domains[0]}
        rule = aliases.get(readout, readout)
        if rule == "average":
            answers = [self._distribution(images, domain) for domain in domains]
            return self.model.output(torch.stack([each for each, _ in answers]).mean(0), -1), answers[0][1]
        if rule != "auto" or len(domains) == 1:
            distribution, readable = self._distribution(images, self._named(rule))
            return self.model.output(distribution, self._named(rule)), readable
        chosen, readable = self._chosen(images)
        distribution = torch.zeros(len(readable), 5, device=chosen.device)
        for domain in chosen.unique().tolist():
            members = (chosen == domain).nonzero()[:, 0].tolist()
            distribution[members] = self._distribution(readable.select(members), domain)[0]
        return self.model.output(distribution, chosen), readable

    @torch.no_grad()
    def findings(self, sets: list[RatedSet]) -> dict[str, Any]:
        return self._confusion(sets) | self._empty_frames() | self._order_check(sets)

    def _order_check(self, sets: list[RatedSet]) -> dict[str, Any]:
        shares: dict[str, dict[str, float]] = {}
        for each in sets:
            if self.order_check and self._named(each.name):
                series = damaged_series(each.parts["train"], self.run.processor.max_shorter_side)
                scored = {"before": self.score(series, "source"), "after": self.score(series, "named")}
                shares[each.name] = {when: ordered_share(s.images.examples, s.scores) for when, s in scored.items()}
        return {"order_check": shares} if shares else {}

    def _empty_frames(self) -> dict[str, Any]:
        """For each domain, the highest score of a blank frame and of static."""
        if self.empty_frames < 1:
            return {}
        highest: dict[str, dict[str, float]] = {name: {} for name in self.model.config.domains}
        for kind in ("blank", "static"):
            frames = Images(kind, [Example(Variant(Drawing(kind, seed))) for seed in range(self.empty_frames)])
            for domain, name in enumerate(highest):
                highest[name][kind] = rating_moments(self._distribution(frames, domain)[0])[0].max().item()
        return {"empty_frames": highest}

    def _confusion(self, sets: list[RatedSet]) -> dict[str, Any]:
        """The share of each set's images that `auto` sends to each domain."""
        domains = self.model.config.domains
        if len(domains) == 1 or "auto" not in (self.model.config.default_domain, *self.run.settings.readouts):
            return {}
        choices = [self._chosen(each.parts[self.run.settings.split])[0] for each in sets]
        shares = [shares_of(chosen, len(domains)) for chosen in choices]
        return {"confusion": {"rows": [each.name for each in sets], "columns": list(domains), "shares": shares}}
