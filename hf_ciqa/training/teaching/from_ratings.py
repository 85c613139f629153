"""Teaching a continual model a user's ratings: evaluated by cross-validation, then trained on all of them."""

import logging
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...files import StrPath
from ...models.errors import InputError
from ..inputs.examples import Images
from ..inputs.tasks import RatedSet, Task
from ..methods.base import SAMPLE_SIZE, Scored
from ..reports.results import set_results
from .checkpoint_update import CheckpointUpdate
from .copies import copy_groups, linked_groups, thumbnail
from .folds import stratified_folds
from .modes import MODES, Effect

logger = logging.getLogger(__name__)
FEWEST_RATINGS = 20
_LEAST_STD = 0.4
_FEW = 200  # Up to this many ratings, ten folds are used, as five would understate the final model.
_MOST_HELD_OUT = 500  # No further fold is run once this many images have been held out.
# Overriding changes the scores of other pictures, so it has to be better by clearly more than chance gives.
_MARGIN = 0.05
_STANDARD_ERRORS = 2  # To override, the best SRCC must also be this many standard errors above zero.


@dataclass(frozen=True)
class CrossValidation:
    """Held-out scores from the untaught model and from each level of overriding, and the level that was chosen."""

    before: Scored
    by_level: list[Scored]
    level: int
    folds: int

    @property
    def after(self) -> Scored:
        return self.by_level[self.level]


def chosen_level(correlations: Sequence[float], count: int) -> int:
    """The lowest level of overriding that comes near the best. Ratings that the model cannot learn override nothing.

    >>> chosen_level([0.5, 0.87, 0.9], count=40), chosen_level([0.0, 0.1, 0.3], count=20)
    (1, 0)
    """
    values = np.nan_to_num(correlations)
    if values.max() < _STANDARD_ERRORS / count**0.5:
        return 0
    return int(np.argmax(values >= values.max() - _MARGIN))


def _on_the_models_scale(images: Images, known: Scored) -> Images:
    """Ratings shifted and stretched to the scores that these images had, so that 2, 3 and 4 keep their meaning."""
    stretch = max(known.scores.std(), _LEAST_STD) / (images.ratings.std() or 1)
    shift = known.scores.mean() - stretch * images.ratings.mean()
    examples = [replace(e, rating=e.rating * stretch + shift, spread=e.spread * stretch) for e in images.examples]
    return replace(images, examples=examples)


def _joined(parts: Sequence[Scored]) -> Scored:
    images = replace(parts[0].images, examples=[example for each in parts for example in each.images.examples])
    return Scored(images, np.concatenate([each.scores for each in parts]), [row for each in parts for row in each.rows])


class Teaching(CheckpointUpdate):
    """The loaded model is unchanged until `teach` or `finish`, so it can be cross-validated as ratings arrive."""

    def __init__(
        self, verb: str, model: StrPath, output: StrPath, seed: int, *, tune_backbone: bool = False, device: Any = None
    ) -> None:
        super().__init__(verb, model, MODES, output, seed, "backbone" if tune_backbone else "heads", device=device)
        config = self.method.model.config
        if getattr(config, "single_head", False) and not tune_backbone:
            raise InputError(f"{model}: its tasks share one head, which only `learn --tune-backbone` can teach")
        self.tune_backbone = tune_backbone
        self.modes = MODES[config.model_type](self.method, self.strategy, tune_backbone)
        self._thumbnails: dict[str, np.ndarray] = {}
        self._has_warned_of_one_scene = False

    def readable(self, images: Images) -> Images:
        """Those that can be read. Their features are kept, so that all later steps are quick."""
        return self.run.features_by_key(images, self.method.encoder())[1]

    def features(self, images: Images) -> tuple[np.ndarray, Images]:
        """A row for each image that can be read, in which a distance says how unlike two pictures are to the model."""
        features, readable = self.run.encoded(images, self.method.encoder())
        return self.method.standardised(features).cpu().numpy(), readable

    def copies(self, images: Images) -> Sequence[Hashable]:
        """A label for each readable image, which the copies of one picture share."""
        for each in self.run.progress([e for e in images.examples if e.key not in self._thumbnails], "finding copies"):
            self._thumbnails[each.key] = thumbnail(each.source)
        thumbnails = [self._thumbnails[each.key] for each in images.examples]
        groups = copy_groups(thumbnails)
        largest, size = Counter(groups).most_common(1)[0]
        if 2 * size <= len(groups):
            return groups
        # Pictures from a fixed camera differ only in their detail, and would leave nothing to train on.
        if not self._has_warned_of_one_scene:
            self._has_warned_of_one_scene = True
            logger.warning(
                "warning: %d of the %d images show the same scene, so re-encoded copies among them cannot be found, "
                "and the figures hold for that scene only",
                size,
                len(groups),
            )
        return [each.tobytes() if group == largest else group for group, each in zip(groups, thumbnails, strict=True)]

    def folds(self, images: Images, references: Sequence[str]) -> list[tuple[Images, Images]]:
        """Pairs of images to train on and to hold out. Tuning the backbone is slow, and gets one pair.

        Images with the same reference stay on one side of every pair, as do copies of one picture.
        """
        groups = linked_groups(references, self.copies(images))
        if len(set(groups)) < 2:
            raise InputError(f"{images.name}: cross-validation needs at least 2 references or images, and there is 1")
        takes_steps = "network" in self.run.settings.phases
        count = 5 if takes_steps or len(images) > _FEW else 10
        pairs, held_out_count = [], 0
        for fold in stratified_folds(images.ratings.tolist(), groups, count, self.run.settings.seed):
            pairs.append((images.select(sorted(set(range(len(images))) - set(fold))), images.select(fold)))
            held_out_count += len(fold)
            if self.tune_backbone or held_out_count >= _MOST_HELD_OUT:
                break
        return pairs

    def cross_validate(self, folds: Sequence[tuple[Images, Images]]) -> CrossValidation:
        scored = []
        for train, held_out in self.run.progress(folds, "cross-validation"):
            task = self._task(RatedSet(train.name, {"train": train}))
            scored.append([trial.score(held_out) for trial in self.modes.trials(task)])
        by_level = [_joined(parts) for parts in zip(*scored, strict=True)]
        before = _joined([self.method.score(held_out) for _, held_out in folds])
        level = chosen_level([each.srcc for each in by_level], len(set(self.copies(before.images))))
        return CrossValidation(before, by_level, level, len(folds))

    def _task(self, rated: RatedSet) -> Task:
        train = rated.parts["train"]
        train = _on_the_models_scale(train, self.method.score(train.sample(SAMPLE_SIZE)))
        return Task(rated.name, [replace(rated, parts={"train": train})])

    def teach(self, rated: RatedSet, level: int) -> Effect:
        """Teach the loaded model the whole training part."""
        return self.modes.teach(self._task(rated), level)

    def finish(self, rated: RatedSet, validated: CrossValidation, arguments: Sequence[str]) -> dict[str, Any]:
        """Teach at the chosen level, and write the checkpoint."""
        name, is_cross_validated = rated.name, "validation" not in rated.parts
        effect = self.teach(rated, validated.level)
        if not effect.overridden:  # a fold may need to override a task where the full set of ratings does not
            validated = replace(validated, level=0)
        before, after = (
            set_results(scored, replace(rated, listed={}), "validation", trained)
            for scored, trained in ((validated.before, "no"), (validated.after, "rated"))
        )
        keeping, *overriding = (each.srcc for each in validated.by_level)
        figures = keeping, overriding[validated.level - 1] if validated.level else np.fmax.reduce([np.nan, *overriding])
        extras = {
            "trained_on": len(rated.parts["train"]),
            "teaching": {
                "folds": validated.folds if is_cross_validated else 0,
                "way": self.modes.names[bool(validated.level)],  # the mode, under its released key
                "meaning": effect.meaning,
                "overrides": effect.overridden,
                "srcc": {
                    mode: float(value) if np.isfinite(value) else None
                    for mode, value in zip(self.modes.names, figures, strict=True)
                },
            },
        }
        if is_cross_validated:  # the final model has seen these images, so `evaluate` cannot give the figure again
            before["flags"] = after["flags"] = ""
        return self.write(
            arguments, {"before": {name: before}, "final": {name: after}, "extras": extras}, [validated.after]
        )
