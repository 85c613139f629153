"""How each continual model takes a taught task, at rising levels of overriding what it learned before."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

from ...data.published.catalog import CATALOG
from ...markdown import listed
from ..inputs.tasks import Task
from ..methods.lwf_kg import MOST_RIDGE_IMAGES
from .holding_replay import HoldingReplay

_LIGHT_REPLAY = 0.01  # its share of the full weight
_LOW_COVERAGE = 0.7


class Effect(NamedTuple):
    """The earlier tasks that a new one overrides, and what the user is told."""

    overridden: list[str]
    meaning: str


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


@dataclass
class Modes:
    """Level 0 overrides nothing, and has the first of `names`. Every higher level has the second."""

    names: ClassVar[tuple[str, str]]
    most_images: ClassVar[int | None] = None  # that it can learn from

    method: Any
    strategy: Any
    tune_backbone: bool

    def trials(self, task: Task) -> Iterator[Any]:
        """For each level, a taught copy that scores as the final model would, until the next is asked for."""
        raise NotImplementedError

    def teach(self, task: Task, level: int) -> Effect:
        """Teach the model itself."""
        raise NotImplementedError

    def _keeping(self, kept: Sequence[str]) -> str:
        if self.tune_backbone:
            return "Tuning the backbone may have moved the scores of any picture."
        return f"Pictures like those of {listed(kept)} keep about their scores." if kept else ""

    def _copy(self) -> Any:
        return self.method.trial_copy(with_backbones=self.tune_backbone)


class GateModes(Modes):
    names = ("gate", "alone")
    most_images = MOST_RIDGE_IMAGES

    def _learn(self, method: Any, task: Task, level: int) -> Any:
        method.override_level = level
        copy.copy(self.strategy).bind(method).learn(task)
        return method

    def trials(self, task: Task) -> Iterator[Any]:
        trial = self._learn(self._copy(), task, 0)
        yield trial
        if trial.model.config.single_head:
            return
        if not trial.model.classifiers:  # it took the paper's gate
            trial = self._learn(self._copy(), task, 1)
        for fit in trial.classifier_fits[1:]:  # the levels share one head
            trial.set_classifier(fit)
            yield trial

    def teach(self, task: Task, level: int) -> Effect:
        earlier, overridden = self.method.learned(), self._learn(self.method, task, level).overridden()
        fit = self.method.classifier_fit if self.method.model.classifiers else None
        meaning = _sentences(
            f"Your opinion overrides {listed(overridden)}: pictures like theirs may now be scored your way."
            if overridden
            else "Pictures that look like yours are now scored your way.",
            self._keeping([name for name in earlier if name not in overridden]),
            f"Yours resemble those of {fit.protected[0]}, so your opinion counts only {fit.coverage:.0%} for them."
            if fit and fit.coverage < _LOW_COVERAGE
            else "",
            "--task NAME scores every picture by one task alone.",
        )
        return Effect(overridden, meaning)


class ReplayModes(Modes):
    """One head serves all tasks, so it can seldom take a new opinion and keep the earlier ones."""

    names = ("replay", "light-replay")

    def _lightly_replayed(self) -> list[list[str]]:
        """For each level: no type, the published sets if the user has taught others, and all."""
        types = list(self.method.model.config.types)
        originals = [name for name in types if name in CATALOG]
        return [[], *([originals] if 0 < len(originals) < len(types) else []), types]

    def _learn(self, method: Any, task: Task, light: Sequence[str], *, is_trial: bool) -> Any:
        strategy = HoldingReplay(**asdict(self.strategy)).bind(method)
        strategy.replay_weight *= _LIGHT_REPLAY if light else 1
        strategy.held = [index for index, name in enumerate(method.model.config.types) if name not in light]
        strategy.is_trial = is_trial
        strategy.learn(task)
        return method

    def trials(self, task: Task) -> Iterator[Any]:
        return (self._learn(self._copy(), task, light, is_trial=True) for light in self._lightly_replayed())

    def teach(self, task: Task, level: int) -> Effect:
        types, light = list(self.method.model.config.types), self._lightly_replayed()[level]
        overridden = light if types else self.method.learned()  # without a generator nothing can be replayed
        self._learn(self.method, task, light, is_trial=False)
        meaning = _sentences(
            f"Your opinion overrides {listed(overridden)}: the scores of pictures like theirs changed too. "
            "An LwF-KG model can keep the tasks apart."
            if overridden
            else "The model rehearsed its earlier tasks while it learned yours.",
            self._keeping([name for name in types if name not in overridden]),
        )
        return Effect(overridden, meaning)


MODES: dict[str, type[Modes]] = {"lwf_kg": GateModes, "liqa": ReplayModes}
