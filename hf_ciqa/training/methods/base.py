"""The part of training that depends on the model. A subclass is a dataclass whose fields are its settings."""

import copy
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from ...metrics import srcc
from ...models.backbones import backbone_of
from ...models.errors import InputError
from ..config.parsing import check_known
from ..config.schema import DataSettings, PhaseSettings
from ..engine.phase import Phase, Terms
from ..engine.runtime import Run
from ..inputs.batches import Batch
from ..inputs.examples import Images
from ..inputs.feature_cache import Encoder
from ..inputs.tasks import RatedSet, Task
from .backbones import load_state, pretrained_state

OWN_READOUT = "model"
SAMPLE_SIZE = 300  # images of a set from which its means and standard deviations are estimated


@dataclass
class Scored:
    """The images that could be read, their scores, and the model's description of each."""

    images: Images
    scores: np.ndarray
    rows: list[dict[str, Any]] = field(default_factory=list)

    @property
    def srcc(self) -> float:
        return srcc(self.scores, self.images.ratings)


def round_to_half(model: nn.Module) -> None:
    """Give the weight matrices the values that they have once stored in float16."""
    for parameter in model.parameters():
        if parameter.ndim > 1:
            parameter.data.copy_(parameter.data.half())


def shares_of(choices: Tensor, count: int) -> list[float]:
    """How often each of so many heads or domains was chosen: a row of a confusion matrix."""
    return (choices.bincount(minlength=count) / len(choices)).tolist()


class Method:
    model_class: ClassVar[Any]
    readouts: ClassVar[tuple[str, ...]] = ()
    sample_size: ClassVar[int] = 1  # the fewest images that have a loss

    run: Run
    model: Any
    adapters: dict[str, Tensor]  # those that the last task merged into the model, which its checkpoint also stores

    def bind(self, run: Run, model: Any = None) -> Self:
        """Take a model to train; without one, build it as the settings say."""
        self.run = run
        self.adopt(self.build() if model is None else model)
        return self

    def adopt(self, model: Any) -> None:
        self.model, self.adapters = model.to(self.run.device).eval(), {}
        for backbone in model.backbones():
            backbone.to(memory_format=torch.channels_last)

    def restated(self, start: Any, wanted: dict[str, Any]) -> Any:
        """The model of `start`, with those fields of a recipe's `model` that can still change after training."""
        return start

    def build(self) -> Any:
        settings, config_class = self.run.settings, self.model_class.config_class
        check_known(settings.model, [each.name for each in fields(config_class)], "model")
        self.run.reseed("build")
        try:
            model = self.new_model(copy.deepcopy(settings.model))
        except InputError as error:
            raise InputError(str(error).replace("config.json: ", "model.")) from error
        if settings.half:
            round_to_half(model)
        return model

    def new_model(self, config: dict[str, Any]) -> Any:
        """A model that has learned no task."""
        model = self.model_class(self.model_class.config_class(**config))
        if name := self.run.settings.weights.backbone:
            self.load_backbone(model, pretrained_state(name))
        return model

    def load_backbone(self, model: Any, state: dict[str, Tensor]) -> None:
        """Put pre-trained weights into a new model."""
        load_state(model.backbone, state, str(self.run.settings.weights.backbone))

    def frozen_copy(self) -> Self:
        teacher = copy.copy(self)
        teacher.model = copy.deepcopy(self.model).eval().requires_grad_(False)
        return teacher

    def trial_copy(self, *, with_backbones: bool) -> Self:
        """A copy that may learn. Without backbones of its own it shares this one's, which must then stay frozen."""
        other, shared = copy.copy(self), () if with_backbones else self.model.backbones()
        other.model = copy.deepcopy(self.model, {id(each): each for each in shared})
        return other

    def save(self, folder: Path) -> None:
        self.model.save_pretrained(folder, half=self.run.settings.half)

    def learned(self) -> list[str]:
        """The names of the tasks that the model has begun."""
        return list(self.model.config.tasks)

    def encoder(self) -> Encoder:
        """The encoder that turns pixels into the features that `loss` receives."""
        return Encoder(self.feature_kind(), self.model.features, self.backbone_tensors)

    def feature_kind(self) -> str:
        return f"{self.model.config.model_type} {self.model.config.pooling} {self.backbone_fingerprint()}"

    def backbone_fingerprint(self) -> str:
        return " ".join(backbone_of(each).fingerprint() for each in self.model.backbones())

    def backbone_tensors(self) -> list[Tensor]:
        return [each for backbone in self.model.backbones() for each in backbone.state_dict().values()]

    def backbone_parameters(self) -> list[nn.Parameter]:
        return backbone_of(self.model.backbones()[0]).learning_parameters()

    def extractor_parameters(self) -> list[nn.Parameter]:
        """The parameters below the heads, which learn at the backbone's rate."""
        return self.backbone_parameters()

    def head_parameters(self) -> list[nn.Parameter]:
        """The parameters that the warm-up phase trains."""
        return list(self.model.head.parameters())

    def all_parameters(self) -> list[nn.Parameter]:
        return [*self.extractor_parameters(), *self.head_parameters()]

    def shared_parameters(self) -> list[nn.Parameter]:
        """The parameters that all tasks use, which EWC, SI and MAS protect."""
        return self.all_parameters()

    def training_features(self, task: Task, most: int | None = SAMPLE_SIZE) -> tuple[Tensor, Batch]:
        """The features and labels of at most so many training images of each of the task's sets."""
        return self.run.encoded_together(task.part("train"), self.encoder(), most)

    @torch.no_grad()
    def fit_standardiser(self, task: Task) -> None:
        """Only the first task fits it, since later ones must not change the inputs that the heads have learned on."""
        if not self.learned():
            self.model.standardise.fit(self.extracted(self.training_features(task)[0]))

    def extracted(self, features: Tensor) -> Tensor:
        """Convert the encoder's features to the head's input."""
        return features

    def with_labels(self, task: Task) -> Task:
        """The task with whatever labels have yet to be computed."""
        if any(self.run.settings.datasets.get(each.name, DataSettings()).computed for each in task.sets):
            raise InputError("datasets: only a LIQE model with a detail head, or SFUDA, learns from a `computed` set")
        return task

    def detail_phase(self, settings: PhaseSettings, task: Task, is_new: bool) -> Phase:
        raise InputError("phases.detail: the model has no detail head")

    def begin_task(self, task: Task) -> None:
        """Add and initialise the parts of the model that a new rated task needs."""

    def end_task(self, task: Task) -> None:
        """Store what scoring needs."""

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        """The loss of the current task's head on rated images."""
        raise NotImplementedError

    def loss_weights(self, history: list[dict[str, float]]) -> dict[str, float]:
        return {}

    def rehearsal_loss(self, features: Tensor, batch: Batch) -> Tensor:
        """The loss on an earlier task's images, of the head that belongs to that task."""
        return torch.stack(list(self.loss(features, batch).values())).sum()

    def replay_terms(self, features: Tensor, batch: Batch) -> Terms:
        """The loss on a batch of new and remembered images: a term for each task."""
        return {task: self.rehearsal_loss(*batch.of_task(task, features)) for task in batch.tasks}

    def distillation(
        self, features: Tensor, teacher: Self, teacher_features: Tensor, batch: Batch, task: str | None = None
    ) -> Tensor:
        """How far the answers for earlier tasks, or for one of them, have moved from a teacher's."""
        return (self.scores(features) - teacher.scores(teacher_features)).square().mean()

    def fisher_loss(self, features: Tensor, batch: Batch) -> Tensor:
        """The loss of one sample, whose squared gradient is EWC's importance."""
        return self.rehearsal_loss(features, batch)

    def response(self, features: Tensor) -> Tensor:
        """The answer for one sample, whose square MAS differentiates."""
        return self.scores(features)[0]

    def predict(self, features: Tensor) -> Any:
        return self.model.predict(features)

    def scores(self, features: Tensor) -> Tensor:
        """The current task's scores."""
        return self.predict(features).raw_scores

    @torch.no_grad()
    def validate(self, task: Task) -> float:
        """The mean SRCC over the task's sets with ratings, or over its distortion series if it has no others."""
        sets = task.part("validation")
        values = []
        for images in [each for each in sets if not each.examples[0].group] or sets:
            features, readable = self.run.encoded(images, self.encoder())
            values.append(srcc(self.scores(features).cpu().numpy(), readable.ratings))
        return float(np.mean(values)) if values else np.nan

    def output(self, images: Images, readout: str) -> tuple[Any, Images]:
        features, readable = self.run.encoded(images, self.encoder())
        return self.predict(features), readable

    @torch.no_grad()
    def score(self, images: Images, readout: str = OWN_READOUT) -> Scored:
        """Score the images as a user would, or by one of the `readouts`."""
        output, readable = self.output(images, readout)
        return Scored(readable, output.scores.cpu().double().numpy(), self.model.describe(output))

    def findings(self, sets: list[RatedSet]) -> dict[str, Any]:
        """Further results of this method, which are reported at the end of a stream."""
        return {}
