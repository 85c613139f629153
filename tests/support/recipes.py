"""Running recipes at miniature size."""

import copy
import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.manifold import TSNE

from hf_ciqa import metrics, run_recipe
from hf_ciqa.training import recipe
from hf_ciqa.training.config import parsing
from hf_ciqa.training.config.parsing import changed as _changed
from hf_ciqa.training.config.parsing import read_settings
from hf_ciqa.training.engine import loop
from hf_ciqa.training.reports import write
from tests.support.models import TINY_CONTINUAL, TINY_RESNET, TINY_SCNN, TINY_TEXT, TINY_TWO_VIEWS, TINY_VISION

ROOT = Path(__file__).parents[2]
RECIPES = ROOT / "recipes"
TINY = {
    "liqe": {
        "weights.clip": None,
        "model.embed_dim": 16,
        "model.vision_cfg": TINY_VISION,
        "model.text_cfg": TINY_TEXT | {"context_length": 24},
        "processor.max_crops": 2,
    },
    "lwf_kg": {
        "weights.scnn": None,
        "model.backbone_args": TINY_RESNET,
        "model.scnn_widths": TINY_SCNN,
        "model.num_centroids": 4,
        "method.kmeans_restarts": 1,
    },
    "liqa": {"model.backbone_args": TINY_RESNET, "model.head_size": 16, "model.latent_size": 16, "model.noise_size": 4},
    "sfuda": {"model.backbone_args": TINY_RESNET, "model.head_size": 16},
    "scnn": {"model.scnn_widths": TINY_SCNN},
}
_PARSED = {}


@contextmanager
def _parsing_once():
    """OmegaConf takes a third of a tiny run's time, most of it for files that an earlier test has read."""

    def changed(original, changes, where):
        if (key := (type(original), repr((original, changes)))) not in _PARSED:
            _PARSED[key] = _changed(original, changes, where)
        return copy.deepcopy(_PARSED[key])

    with mock.patch.object(parsing, "changed", changed), mock.patch.object(recipe, "changed", changed):
        yield


def arguments(config, root, output, changes=None, recipes=RECIPES):
    """The command line that shrinks a recipe, such as `liqe/paper`, to a tiny model and a few steps."""
    file = recipes / f"{config}.yaml"
    with _parsing_once():
        settings = read_settings(file)
    small = {"weights.backbone": None, "processor.crop_size": 32, "processor.max_shorter_side": 56, "crop_size": None}
    small |= {"data.root": str(root), "repeats": 1, "workers": 0, "precision": "no", **TINY[file.parent.name]}
    if settings.data.splits:
        small["data.splits"] = str(root / "liqe-splits")
    for name in settings.phases:
        small[f"phases.{name}"] = {"epochs": 1, "steps_per_epoch": 2, "batch_size": 8}
    overrides = [f"{name}={json.dumps(value)}" for name, value in (small | (changes or {})).items()]
    return ["--config", str(file), "--output", str(output), *overrides]


def _fit_line(scores, ratings, _):
    return np.poly1d(np.polyfit(scores, ratings, 1))(scores)


@contextmanager
def without_plots():
    """No plots, a straight line for PLCC's curve, and a short bootstrap. In full they take longer than the training."""
    with (
        mock.patch.multiple(
            write, run_plots=lambda _: (), scores_against_ratings=mock.DEFAULT, _write_figure=mock.DEFAULT
        ),
        mock.patch.multiple(metrics, fit_logistic=_fit_line, BOOTSTRAP_DRAWS=20),
        mock.patch.object(TSNE, "fit_transform", lambda _, features: features[:, :2]),
        _parsing_once(),
    ):
        yield


def run(config, root, output, changes=None, *, plots=False):
    """The results of the recipe, or of each of its variants."""
    with nullcontext() if plots else without_plots():
        results = run_recipe(config.partition("/")[0], arguments(config, root, output, changes))
    return results.get("", results)


def words_for(config, output, changes):
    """The command line of a recipe with just these changes, and not shrunk."""
    words = [f"{name}={json.dumps(value)}" for name, value in ({"precision": "no"} | changes).items()]
    return ["--config", str(RECIPES / f"{config}.yaml"), "--output", str(output), *words]


def run_words(config, output, changes):
    with without_plots():
        return run_recipe(config.partition("/")[0], words_for(config, output, changes))[""]


@dataclass
class Step:
    """One optimiser step, as the loop took it. `moved` names the parameters that it changed."""

    task: int
    phase: str
    terms: dict
    weights: dict
    rates: list
    moved: set


@contextmanager
def recorded_steps():
    steps, take_step = [], loop.take_step

    def recorded(run, phase, optimiser, scaler, batches, weights):
        before = {name: each.detach().clone() for name, each in phase.model.named_parameters()}
        terms = take_step(run, phase, optimiser, scaler, batches, weights)
        moved = {name for name, each in phase.model.named_parameters() if not each.equal(before[name])}
        rates = [group["lr"] for group in optimiser.param_groups]
        steps.append(Step(run.task_number + 1, phase.name, terms, weights, rates, moved))
        return terms

    with mock.patch.object(loop, "take_step", recorded):
        yield steps


def steps_of(config, root, output, changes=None):
    with recorded_steps() as steps:
        run(config, root, output, changes)
    return steps


def run_in_two_processes(module, *words):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = ["-m", "torch.distributed.run", "--nproc_per_node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    environment = os.environ | {"ACCELERATE_USE_CPU": "true", "OMP_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *launch, "-m", module, *words], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout


def on_tiny_tokens(detail_head=None):
    """The changes that shrink a continual recipe on DINOv2. `detail_head` is a tiny LIQE checkpoint with one."""
    model = TINY_CONTINUAL | ({} if detail_head else {"detail_backbone": None})
    return {
        "model.backbone_args": None,  # so that the tiny ResNet's are not merged with these
        "model": model | {"shared_size": 32, "shared_groups": 2},
        "processor": TINY_TWO_VIEWS,
        "weights.detail_head": detail_head and str(detail_head),
        "feature_cache": None,
    }
