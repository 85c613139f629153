"""Teaching a continual model a user's ratings: judged by cross-validation, then trained on all of them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..files import StrPath
from ..metrics import srcc
from .fine_tuning import FineTuning
from .folds import stratified_folds
from .inputs.examples import Images
from .inputs.tasks import RatedSet, Task
from .methods import Method
from .methods.base import OWN_READOUT, SAMPLE_SIZE, Scored
from .reports.results import set_results

FEWEST_RATINGS = 20
_LEAST_SPREAD = 0.4
_FEW = 200  # ratings, up to which leaving out a fifth and not a tenth would understate the final model
_MOST_JUDGED = 500  # folds are run until so many images were held out
# The second way changes the scores of other pictures, so it has to be better by clearly more than chance gives.
_MARGIN = 0.05

#: Each way to use a new task, with what it means for other pictures.
WAYS = {
    "gate": "The gate gives the new head the pictures that look like yours; others stay with the earlier heads.",
    "alone": "The new head scores alone, so your opinion applies to every picture; --task asks for an earlier head.",
    "replay": "The head replayed its earlier tasks at full weight, so other pictures keep about their scores.",
    "light-replay": "The head replayed its earlier tasks lightly, so your opinion moves other pictures too.",
}
_WAYS_OF = {"lwf_kg": ("gate", "alone"), "liqa": ("replay", "light-replay")}  # the more careful one first
_READOUTS = {"gate": "gate", "alone": "latest"}
_LIGHT_REPLAY = 0.01  # its share of the full weight


@dataclass(frozen=True)
class Verdict:
    """Held-out scores from the untaught model and from each way of teaching it, and the way that was chosen."""

    before: Scored
    by_way: dict[str, Scored]
    way: str
    folds: int

    @property
    def after(self) -> Scored:
        return self.by_way[self.way]


def _on_the_models_scale(images: Images, known: Scored) -> Images:
    """Ratings shifted and stretched to the scores that these images had, so that 2, 3 and 4 keep their meaning."""
    stretch = max(known.scores.std(), _LEAST_SPREAD) / (images.ratings.std() or 1)
    shift = known.scores.mean() - stretch * images.ratings.mean()
    examples = [replace(e, rating=e.rating * stretch + shift, spread=e.spread * stretch) for e in images.examples]
    return replace(images, examples=examples)


def _joined(parts: Sequence[Scored]) -> Scored:
    images = replace(parts[0].images, examples=[example for each in parts for example in each.images.examples])
    return Scored(images, np.concatenate([each.scores for each in parts]), [row for each in parts for row in each.rows])


class Teaching(FineTuning):
    """The loaded model stays as it is until `finish`, so `judge` may be asked again as ratings come in."""

    def __init__(
        self, verb: str, model: StrPath, output: StrPath, seed: int, *, tune_backbone: bool = False, device: Any = None
    ) -> None:
        super().__init__(verb, model, _WAYS_OF, output, seed, "backbone" if tune_backbone else "heads", device=device)
        self.tune_backbone = tune_backbone
        self.ways = _WAYS_OF[self.method.model.config.model_type]

    def readable(self, images: Images) -> Images:
        """Those that can be read. Their features are kept, so that all later steps are quick."""
        return self.run.encode(images, self.method.encoder())

    def features(self, images: Images) -> tuple[np.ndarray, Images]:
        """A row for each image that can be read, in which a distance says how unlike two pictures are to the model."""
        features, readable = self.run.encoded(images, self.method.encoder())
        model = self.method.model
        return (model.shared.inputs(features) if model.shared else features).cpu().numpy(), readable

    def folds(self, images: Images, groups: Sequence[str]) -> list[tuple[Images, Images]]:
        """Pairs of images to train on and to hold out. Tuning the backbone is slow, and gets one pair."""
        takes_steps = "network" in self.run.settings.phases
        count = 5 if takes_steps or len(images) > _FEW else 10
        pairs, judged = [], 0
        for fold in stratified_folds(images.ratings.tolist(), groups, count, self.run.settings.seed):
            pairs.append((images.select(sorted(set(range(len(images))) - set(fold))), images.select(fold)))
            judged += len(fold)
            if self.tune_backbone or judged >= _MOST_JUDGED:
                break
        return pairs

    def judge(self, folds: Sequence[tuple[Images, Images]]) -> Verdict:
        held: dict[str, list[Scored]] = {way: [] for way in self.ways}
        for train, held_out in self.run.progress(folds, "cross-validation"):
            trial = None
            for way in self.ways:
                if trial is None or way not in _READOUTS:  # read-outs share one training
                    trial = self.trial(train, way)
                held[way].append(trial.score(held_out, _READOUTS.get(way, OWN_READOUT)))
        by_way = {way: _joined(parts) for way, parts in held.items()}
        careful, bold = (np.nan_to_num(by_way[way].srcc) for way in self.ways)
        before = _joined([self.method.score(held_out) for _, held_out in folds])
        return Verdict(before, by_way, self.ways[int(bold > careful + _MARGIN)], len(folds))

    def trial(self, images: Images, way: str) -> Method:
        """A taught copy that scores as the final model would, but is not fit to learn more."""
        trial = self.method.trial_copy(with_backbones=self.tune_backbone)
        self._teach(trial, RatedSet(images.name, {"train": images}), way, is_trial=True)
        return trial

    def _teach(self, method: Method, rated: RatedSet, way: str, *, is_trial: bool = False) -> None:
        train = rated.parts["train"]
        train = _on_the_models_scale(train, self.method.score(train.sample(SAMPLE_SIZE)))
        strategy: Any = copy.copy(self.strategy).bind(method)
        if way == "light-replay":
            strategy.replay_weight *= _LIGHT_REPLAY
        strategy.is_trial = is_trial
        strategy.learn(Task(rated.name, [replace(rated, parts={"train": train})]))
        if way in _READOUTS:
            method.model.config.readout = _READOUTS[way]

    def finish(self, rated: RatedSet, verdict: Verdict, arguments: Sequence[str]) -> dict[str, Any]:
        """Teach the whole training part in the chosen way, and write the checkpoint."""
        name, is_cross_validated = rated.name, "validation" not in rated.parts
        before, after = (
            set_results(scored, replace(rated, listed={}), "validation", trained)
            for scored, trained in ((verdict.before, "no"), (verdict.after, "rated"))
        )
        self._teach(self.method, rated, verdict.way)
        by_way = {way: srcc(each.scores, each.images.ratings) for way, each in verdict.by_way.items()}
        extras = {
            "trained_on": len(rated.parts["train"]),
            "teaching": {
                "folds": verdict.folds if is_cross_validated else 0,
                "way": verdict.way,
                "meaning": WAYS[verdict.way],
                "srcc": {way: value if np.isfinite(value) else None for way, value in by_way.items()},
            },
        }
        if is_cross_validated:  # the final model has seen these images, so `evaluate` cannot give the figure again
            before["flags"] = after["flags"] = ""
        return self.write(
            arguments, {"before": {name: before}, "final": {name: after}, "extras": extras}, [verdict.after]
        )
