"""What every strategy does unless it says otherwise. A subclass is a dataclass whose fields are its options."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from ....models.errors import InputError
from ...config.parsing import for_later_tasks
from ...config.schema import PhaseSettings
from ...engine.loop import train
from ...engine.phase import Phase, Terms
from ...engine.runtime import Run
from ...engine.step import FeatureLoss, batch_features, supervised_loss
from ...inputs.batches import Batch, Draw, joint_draws
from ...inputs.examples import Images
from ...inputs.tasks import Task
from ...methods import Method

PHASES = ("detail", "warm_up", "network", "generator", "auxiliary", "adapt")


def steps_per_epoch(settings: PhaseSettings, sets: Sequence[Images]) -> int:
    images = sum(each.per_epoch or len(each) for each in sets)
    return settings.steps_per_epoch or max(1, images // (settings.batch_size * settings.accumulation))


class Strategy:
    """How a model learns one task after another. By itself it fine-tunes on each, with nothing against forgetting.

    A subclass overrides what it needs of `start_task`, `draws`, `loss`, `around_step`, `phases` and `end_task`. Its
    annotated attributes, each with a default, are its settings under `options.<name>`. Give `run_recipe` the class, or
    name its file in a recipe: `strategy: anchor.py`.

    After a kill a task starts again and its finished steps are skipped, so `start_task` must be repeatable. Running
    totals belong in `scratch`, and what later tasks need in `state`.
    """

    model_type: ClassVar[str | None] = None  # the only kind of model that it suits
    choices: ClassVar[dict[str, tuple[Any, ...]]] = {}  # the values that an option may take
    keeps_state: ClassVar[bool] = False  # without `state` it cannot protect earlier tasks
    own_phases: ClassVar[tuple[str, ...]] = ()  # the names that it adds to the setting `phases`

    run: Run
    method: Any  # the model, as `method.model`, with its loss
    state: dict[str, Tensor]  # what later tasks need; it is saved with each checkpoint
    scratch: dict[str, Tensor]  # what this task needs; it is saved for resuming
    is_first: bool
    is_trial: bool = False  # the model will be thrown away, so no later task needs anything

    def bind(self, method: Method, state: dict[str, Tensor] | None = None) -> Self:
        if self.model_type not in (None, method.model.config.model_type):
            raise InputError(f"strategy: {method.run.settings.strategy} works only with {self.model_type} models")
        self.run, self.method = method.run, method
        self.state = {name: each.to(self.run.device) for name, each in (state or {}).items()}
        return self

    def knows_earlier_tasks(self) -> bool:
        """Whether it has what it needs to protect the tasks that a checkpoint learned."""
        return bool(self.state) or not self.keeps_state

    def learn(self, task: Task) -> None:
        self.is_first, self.scratch = not self.method.learned(), {}
        self.run.reseed("task")
        task = self._prepared_task(task)
        self.start_task(task)
        for phase in self.phases(task):
            train(self.run, phase)
        self.end_task(task)
        config = self.method.model.config
        records = [each.record | self.record_notes() for each in task.sets if each.record]
        config.training_splits = [*config.training_splits, *(r for r in records if r not in config.training_splits)]

    def _prepared_task(self, task: Task) -> Task:
        """The task with whatever labels have yet to be computed, unless it is refused."""
        if task.name in self.method.learned():
            raise InputError(f"{task.name}: the model has already learned a task of this name")
        return self.method.with_labels(task)

    def start_task(self, task: Task) -> None:
        self.method.begin_task(task)

    def start_afresh(self) -> None:
        """Go back to the starting weights."""
        if not self.is_first:
            self.method.adopt(self.method.build())
            self.is_first = True

    def draws(self, task: Task, batch_size: int) -> list[Draw]:
        """Where a batch of the `network` phase comes from."""
        return joint_draws(self.training_sets(task), batch_size)

    def training_sets(self, task: Task) -> list[Images]:
        return task.part("train")

    def steps_per_epoch(self, settings: PhaseSettings, task: Task) -> int:
        return steps_per_epoch(settings, self.training_sets(task))

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        """The terms of the `network` phase."""
        return self.method.loss(features, batch)

    def around_step(self) -> AbstractContextManager[Any]:
        """Wraps each optimiser step of the `network` phase."""
        return nullcontext()

    def end_task(self, task: Task) -> None:
        self.method.end_task(task)

    def record_notes(self) -> dict[str, Any]:
        return {}

    def phases(self, task: Task) -> Iterator[Phase]:
        """Each is trained before the next is asked for."""
        method = self.method
        if settings := self.phase_settings("detail"):
            yield method.detail_phase(settings, task, self.is_first)
        if settings := self.phase_settings("warm_up"):
            yield self.supervised_phase("warm_up", settings, task, method.head_parameters(), method.loss)
        if settings := self.phase_settings("network"):
            draws = self.draws(task, settings.batch_size)
            phase = self.supervised_phase("network", settings, task, method.all_parameters(), self.loss, draws)
            phase.around_step = self.around_step
            yield phase

    def phase_settings(self, name: str) -> PhaseSettings | None:
        """None for a phase that is left out."""
        settings = self.run.settings.phases.get(name)
        if settings and not self.is_first:
            settings = for_later_tasks(settings, f"phases.{name}")
        return settings if settings and settings.epochs else None

    def unfrozen(self, parameters: list[nn.Parameter], settings: PhaseSettings) -> list[nn.Parameter]:
        model = self.method.model
        frozen = set(self.method.backbone_parameters() if settings.cached else ())
        for name in settings.frozen:
            named = {each for path, each in model.named_parameters() if f"{path}.".startswith(f"{name}.")}
            if not named:
                raise InputError(f"frozen: the model has no part named {name}")
            frozen |= named
        return [each for each in dict.fromkeys(parameters) if each not in frozen]

    def norms_of(self, trained: list[nn.Parameter]) -> list[nn.Module]:
        members = set(trained)
        return [m for m in self.method.model.modules() if isinstance(m, nn.BatchNorm2d) and m.weight in members]

    def supervised_phase(
        self,
        name: str,
        settings: PhaseSettings,
        task: Task,
        parameters: list[nn.Parameter],
        loss: FeatureLoss,
        draws: list[Draw] | None = None,
    ) -> Phase:
        """A phase that trains `parameters` on `loss(features, batch)`, by default over the task's training images."""
        run, method = self.run, self.method
        encoder, trained = method.encoder(), self.unfrozen(parameters, settings)
        draws = joint_draws(self.training_sets(task), settings.batch_size) if draws is None else draws
        return Phase(
            name,
            settings,
            method.model,
            trained,
            steps_per_epoch=self.steps_per_epoch(settings, task),
            batch=run.batches(draws, run.seed(name), encoder if settings.cached else None),
            loss=partial(supervised_loss, run, encoder, settings.dropout, loss),
            backbone=method.extractor_parameters(),
            norms=self.norms_of(trained),
            validate=lambda: method.validate(task),
            weights=method.loss_weights,
            state=self.scratch,
        )

    def frozen_copy(self) -> Method:
        """The model as it is now, in a copy that no longer learns, for `features_of`."""
        return self.method.frozen_copy()

    @torch.no_grad()
    def features_of(self, teacher: Method, batch: Batch) -> Tensor:
        """A frozen copy's features of the same pixels."""
        return batch_features(self.run, teacher.encoder(), batch.origin or batch)[0]
