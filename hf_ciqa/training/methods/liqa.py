"""Training LIQA's single-head network. Its generator belongs to the strategy `pseudo_replay`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from sklearn.manifold import TSNE
from torch import Tensor
from torch.nn import functional

from ...metrics import srcc
from ...models.modeling_liqa import LiqaModel
from ..engine.phase import Terms
from ..inputs.batches import Batch
from ..inputs.tasks import RatedSet, Task
from .continual import ContinualMethod

_GENERATED = 500
_POINTS = 600


def unit_quality(ratings: Tensor) -> Tensor:
    return ((ratings - 1) / 4).clamp(0, 1)


@dataclass
class Liqa(ContinualMethod):
    model_class: ClassVar = LiqaModel

    def begin_task(self, task: Task) -> None:
        self.fit_extractor(task)
        self.fit_standardiser(task)
        self.model.config.tasks = [*self.learned(), task.name]

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        quality = self.scores(features) * (1 - self.damage(features))
        return {"quality": functional.mse_loss(quality, unit_quality(batch.ratings))}

    def _generated(self, name: str, quality: Tensor) -> tuple[Tensor, Tensor]:
        config = self.model.config
        types = torch.full_like(quality, config.types.index(name), dtype=torch.long)
        noise = torch.randn(len(quality), config.noise_size).to(quality.device)
        return self.model.generate(noise, quality, types), types

    @torch.no_grad()
    def findings(self, sets: list[RatedSet]) -> dict[str, Any]:
        """How well generated features have the quality that was asked for, and a t-SNE map of them beside real ones."""
        replayable = [each for each in sets if each.name in self.model.config.types]
        if not replayable:
            return {}
        self.run.reseed("findings")
        fidelity, clouds = {}, {}
        for each in replayable:
            asked = torch.rand(_GENERATED).to(self.run.device)
            answered = self.model.auxiliary_quality(*self._generated(each.name, asked))
            fidelity[each.name] = {"srcc": srcc(answered.cpu().numpy(), asked.cpu().numpy()), "n": _GENERATED}
            images = each.parts[self.run.settings.split]
            real, batch = self.run.encoded_together([images], self.encoder(), _POINTS // (2 * len(replayable)))
            clouds[each.name, "real"] = self.extracted(real)
            clouds[each.name, "generated"] = self._generated(each.name, unit_quality(batch.ratings))[0]
        features = self.model.standardise(torch.cat(list(clouds.values()))).cpu().numpy()
        points = TSNE(perplexity=min(30, (len(features) - 1) / 3), random_state=0).fit_transform(features)
        places = np.split(points.astype(float).round(1), np.cumsum([len(cloud) for cloud in clouds.values()])[:-1])
        tsne: dict[str, Any] = {}
        for (name, origin), place in zip(clouds, places, strict=True):
            tsne.setdefault(name, {})[origin] = place.tolist()
        return {"generator": fidelity, "tsne": tsne}
