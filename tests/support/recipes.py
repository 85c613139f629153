"""Running recipes at miniature size."""

import json
import os
import socket
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

from hf_ciqa import run_recipe
from hf_ciqa.training.config.parsing import read_settings
from tests.support.models import TINY_RESNET, TINY_SCNN, TINY_TEXT, TINY_VISION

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


def arguments(config, root, output, changes=None, recipes=RECIPES):
    """The command line that shrinks a recipe, such as `liqe/paper`, to a tiny model and a few steps."""
    file = recipes / f"{config}.yaml"
    settings = read_settings(file)
    small = {"weights.backbone": None, "processor.crop_size": 32, "processor.max_shorter_side": 56, "crop_size": None}
    small |= {"data.root": str(root), "repeats": 1, "workers": 0, "precision": "no", **TINY[file.parent.name]}
    if settings.data.splits:
        small["data.splits"] = str(root / "liqe-splits")
    for name in settings.phases:
        small[f"phases.{name}"] = {"epochs": 1, "steps_per_epoch": 2, "batch_size": 8}
    overrides = [f"{name}={json.dumps(value)}" for name, value in (small | (changes or {})).items()]
    return ["--config", str(file), "--output", str(output), *overrides]


def without_plots():
    """Drawing takes longer than training a tiny model."""
    return mock.patch("hf_ciqa.training.reports.write._write_figure")


def run(config, root, output, changes=None, *, plots=False):
    """The results of the recipe, or of each of its variants."""
    with nullcontext() if plots else without_plots():
        results = run_recipe(config.partition("/")[0], arguments(config, root, output, changes))
    return results.get("", results)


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
