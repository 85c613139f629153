"""Short runs whose every step is kept, and the papers' equations, written again to check those steps against."""

import copy
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from unittest import mock

import numpy as np
import pytest
import torch
from PIL import Image

from hf_ciqa.training.engine import loop
from tests.support.datasets import write_csv
from tests.support.models import tiny_processor
from tests.support.recipes import run

TASKS = ("first", "second", "third")
RATINGS, SPREADS = (1, 5, 2.5, 3), (0.9, 1.4, 0.6, 1.1)  # of each task's four training images


@dataclass
class Picture:
    task: str
    rating: float
    spread: float
    image: Image.Image


class Tasks:
    """Three rated sets. Each picture is symmetric and as large as a crop, so training sees just what scoring does."""

    def __init__(self, folder):
        self.folder, self.pictures, rng = folder, {}, np.random.default_rng(0)
        for task in TASKS:
            rows = [["image", "score", "std", "split"]]
            for number, split in enumerate(["train"] * 4 + ["test"] * 2):
                half = (rng.uniform(0, 255, 3) + rng.normal(0, rng.uniform(5, 80), (32, 16, 3))).clip(0, 255)
                image, name = Image.fromarray(np.hstack([half, half[:, ::-1]]).astype(np.uint8)), f"{task}{number}.png"
                image.save(folder / name)
                self.pictures[name] = picture = Picture(task, RATINGS[number % 4], SPREADS[number % 4], image)
                rows.append([name, picture.rating, picture.spread, split])
            write_csv(folder / f"{task}.csv", rows)

    def of(self, task):
        return [self.pictures[f"{task}{number}.png"] for number in range(4)]

    def in_rows(self, rows):
        return [self.pictures[example.name] for _, example in rows]

    def learn(self, config, output, changes, *, count=3):
        """The steps of a recipe on the first `count` tasks, three to a task in its phase `network`."""
        usual = {"stream": TASKS[:count], "readouts": [], "score_after": "last", "score_future": False}
        usual |= {"data.protocol": None} | {
            f"datasets.{task}.source": str(self.folder / f"{task}.csv") for task in TASKS
        }
        usual["phases.network"] = {"epochs": 1, "steps_per_epoch": 3, "batch_size": 4, "select": "last"}
        frozen = {f"phases.network.{when}batch_norm": "frozen" for when in ("", "later.")}
        with self._recorded() as steps:
            run(config, self.folder, output, usual | frozen | {"phases.network.learning_rate": 1e-2} | changes)
        return steps

    @contextmanager
    def _recorded(self):
        steps, take_step = [], loop.take_step

        def recorded(run, phase, *rest):
            is_new = not steps or (steps[-1].task, steps[-1].phase) != (run.task_number + 1, phase.name)
            layout = copy.deepcopy(phase.model) if is_new else steps[-1].layout
            step = Step(run.task_number + 1, phase.name, layout, _state_of(phase.model))
            trained = {name: each for name, each in phase.model.named_parameters() if each.requires_grad}

            def loss(batch):
                step.pictures = self.in_rows(getattr(batch, "rows", ()))
                terms = phase.loss(batch)
                step.terms = {name: (term.item(), gradients(term, trained)) for name, term in terms.items()}
                return terms

            means = take_step(run, replace(phase, loss=loss), *rest)
            step.state_after = _state_of(phase.model)
            steps.append(step)
            return means

        with mock.patch.object(loop, "take_step", recorded):
            yield steps


@dataclass
class Step:
    """`terms` holds each term's value and gradients. `layout` is a model that the two states fit."""

    task: int
    phase: str
    layout: torch.nn.Module
    state: dict
    state_after: dict = None
    pictures: list = None
    terms: dict = None

    @cached_property
    def model(self):
        return _with_state(self.layout, self.state)

    @cached_property
    def after(self):
        return _with_state(self.layout, self.state_after)

    @property
    def moved(self):
        return {name for name, each in self.state.items() if not each.equal(self.state_after[name])}

    def assert_terms(self, expected):
        """`expected` is computed from `model`. A term with a prefix, as (term, prefix), may train only that part."""
        assert self.terms.keys() == expected.keys()
        for name, (value, found) in self.terms.items():
            term, part = expected[name] if isinstance(expected[name], tuple) else (expected[name], "")
            wanted = gradients(term, {key: self.model.get_parameter(key) for key in found})
            found, wanted = flat(found), flat({key: each * key.startswith(part) for key, each in wanted.items()})
            assert value == pytest.approx(term.item(), rel=2e-3, abs=2e-6), name
            assert (found - wanted).norm() <= 2e-3 * wanted.norm(), name
            assert wanted.any() or not value, name


def _state_of(model):
    return {name: each.clone() for name, each in model.state_dict().items()}


def _with_state(layout, state):
    model = copy.deepcopy(layout)
    model.load_state_dict(state)
    return model


def last_step(steps, task, phase="network"):
    return [step for step in steps if (step.task, step.phase) == (task, phase)][-1]


def gradients(value, parameters):
    if not value.requires_grad:
        return {name: torch.zeros_like(each) for name, each in parameters.items()}
    found = torch.autograd.grad(value, list(parameters.values()), retain_graph=True, materialize_grads=True)
    return dict(zip(parameters, found, strict=True))


def flat(tensors):
    return torch.cat([each.flatten() for each in tensors.values()])


def pixels(pictures):
    return tiny_processor(crop_policy="whole")([each.image for each in pictures]).pixel_values


def ratings(pictures):
    return torch.tensor([float(each.rating) for each in pictures])


def normal_cdf(values):
    return (1 + torch.erf(values / 2**0.5)) / 2


def fidelity(predicted, target):
    """LwF-KG Eq. 10, with the 1e-8 of the authors' code."""
    return 1 - (predicted * target + 1e-8).sqrt() - ((1 - predicted) * (1 - target) + 1e-8).sqrt()
