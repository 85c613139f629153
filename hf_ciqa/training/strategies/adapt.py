"""SFUDA: the first task is the rated source, and each set of a later one gets a domain, without its ratings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn import functional

from ...models.losses import diversity, entropy_loss, gaussian_loss
from ..config.schema import PhaseSettings
from ..engine.phase import Phase, Terms
from ..engine.step import batch_features
from ..inputs.batches import Batch
from ..inputs.examples import Images
from ..inputs.tasks import Task
from .common.strategy import Strategy, steps_per_epoch


def clustered_labels(features: Tensor, distribution: Tensor) -> Tensor:
    """SHOT's pseudo-labels: the nearest class centroid by cosine, from soft centroids and then from hard ones."""
    features, memberships = functional.normalize(features, dim=-1), distribution
    for _ in range(2):
        likeness = features @ functional.normalize(memberships.T @ features, dim=-1).T
        labels = likeness.masked_fill(memberships.sum(0) == 0, -torch.inf).argmax(1)
        memberships = functional.one_hot(labels, distribution.shape[1]).to(features)
    return labels


@dataclass
class Adapt(Strategy):
    """The weights of Eq. 16. All at 0 leaves BN statistics alone to adapt; `entropy` alone is TENT; `entropy`,
    `diversity` and `pseudo_labels` are SHOT."""

    model_type: ClassVar = "sfuda"

    entropy: float = 1.0
    diversity: float = 1.0
    gaussian: float = 0.2
    pseudo_labels: float = 0.0

    def start_task(self, task: Task) -> None:
        if self.is_first:
            super().start_task(task)

    def phases(self, task: Task) -> Iterator[Phase]:
        if self.is_first:
            yield from super().phases(task)
            return
        # Domains share nothing that learns, so adapting them in turn is the same as all at once.
        for images in self._targets(task):
            self.method.model.add_domain(images.name)
            if settings := self.phase_settings("adapt"):
                yield self._phase(images, settings)

    def end_task(self, task: Task) -> None:
        if self.is_first:
            super().end_task(task)
            return
        for images in self._targets(task):
            self.method.fit_profile(self.method.model.config.domains.index(images.name), [images])

    def record_notes(self) -> dict[str, Any]:
        return {} if self.is_first else {"rated": False}

    @staticmethod
    def _targets(task: Task) -> list[Images]:
        return [images.without_ratings() for images in task.part("train")]

    def _phase(self, images: Images, settings: PhaseSettings) -> Phase:
        run, model = self.run, self.method.model
        domain = len(model.config.domains) - 1
        encoder, name = self.method.encoder(domain), f"adapt-{domain}"
        trained = self.unfrozen(list(model.domain_set(images.name).parameters()), replace(settings, cached=False))
        places = {example.key: place for place, example in enumerate(images.examples)}

        @torch.no_grad()
        def relabel() -> None:
            if self.pseudo_labels:
                features, readable = run.encoded(images, encoder)
                labels = torch.zeros(len(images), dtype=torch.long, device=run.device)
                found = clustered_labels(model.standardise(features), model.predict(features))
                labels[[places[each.key] for each in readable.examples]] = found
                self.scratch["labels"] = labels

        def loss(batch: Batch) -> Terms:
            with torch.set_grad_enabled(any((self.entropy, self.diversity, self.gaussian, self.pseudo_labels))):
                features, batch = batch_features(run, encoder, batch)
                distribution = model.predict(features)
            terms = {
                "entropy": self.entropy * entropy_loss(distribution),
                "diversity": -self.diversity * diversity(distribution),
                "gaussian": self.gaussian * gaussian_loss(distribution),
            }
            if self.pseudo_labels:
                labels = self.scratch["labels"][[places[each.key] for _, each in batch.rows]]
                terms["labels"] = self.pseudo_labels * functional.nll_loss(distribution.clamp(min=1e-30).log(), labels)
            return terms

        # Without the task's number in the seed, a domain adapts the same wherever it stands in a stream.
        batches = run.batches([([images], settings.batch_size)], (run.settings.seed,))
        steps, norms = steps_per_epoch(settings, [images]), self.norms_of(trained)
        return Phase(
            name, settings, model, trained, steps, batches, loss, norms=norms, start_epoch=relabel, state=self.scratch
        )
