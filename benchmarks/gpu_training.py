"""Measure whether each paper's recipe keeps a GPU busy, by comparing its throughput with that of its step alone.

It also gives the peak memory, evaluation included, on a card that is limited to 16 GB. The weights are random, which
does not change the work. Further arguments override the recipes' settings, as `data.root=DIR` does.
"""

import argparse
import json
import tempfile
import time
from collections import defaultdict
from itertools import repeat
from pathlib import Path
from unittest import mock

import torch
from measuring import conditions, print_table

import hf_ciqa
from hf_ciqa.training.config.parsing import read_settings
from hf_ciqa.training.engine import loop
from hf_ciqa.training.inputs import pictures

RECIPES = Path(__file__).parents[1] / "recipes"
USABLE_BYTES = 15e9  # of a 16 GB card, less CUDA's own
VIT_B_32 = {
    "model.embed_dim": 512,
    "model.vision_cfg": {"image_size": 224, "patch_size": 32, "width": 768, "layers": 12},
    "model.text_cfg": {"context_length": 77, "vocab_size": 49408, "width": 512, "heads": 8, "layers": 12},
}
CHANGES = {
    "liqe/paper": {"weights.clip": None, "test_only": [], **VIT_B_32},
    "lwf_kg/paper": {"weights.scnn": None},
    "liqa/paper": {},
    "sfuda/paper-base": {},
}
TIMED_PHASES = ("warm_up", "network")


def now() -> float:
    if torch.cuda.is_available():
        torch.cuda.synchronize()
    return time.perf_counter()


def rates(config: str, dataset: str, warm: int, timed: int, overrides: list[str]) -> dict[str, tuple[float, float]]:
    """Images a second in each phase: with its own batches, and then with the last of them again and again."""
    file, take_step = RECIPES / f"{config}.yaml", loop.take_step
    ends, sizes, held = defaultdict(list), defaultdict(list), {}

    def clocked(run, phase, optimiser, scaler, batches, weights):
        if phase.name not in TIMED_PHASES:
            return take_step(run, phase, optimiser, scaler, batches, weights)
        if len(ends[phase.name]) < warm + timed:
            held[phase.name] = next(batches)
        terms = take_step(run, phase, optimiser, scaler, repeat(held[phase.name]), weights)
        sizes[phase.name].append(len(held[phase.name]))
        ends[phase.name].append(now())
        return terms

    changes = {"stream": [dataset], "repeats": 1, "weights.backbone": None, "data.splits": None, **CHANGES[config]}
    changes["data.protocol"] = "70/10/20"
    for name in read_settings(file).phases:
        changes[f"phases.{name}"] = {"epochs": 1, "steps_per_epoch": warm + 2 * timed}
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(loop, "take_step", clocked):
        words = [f"{name}={json.dumps(value)}" for name, value in changes.items()]
        hf_ciqa.run_recipe(file.parent.name, ["--config", file, "--output", f"{folder}/run", *words, *overrides])

    def rate(name: str, first: int) -> float:
        return sum(sizes[name][first : first + timed]) / (ends[name][first + timed - 1] - ends[name][first - 1])

    return {name: (rate(name, warm), rate(name, warm + timed)) for name in ends}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", default="clive")
    parser.add_argument("--recipes", nargs="+", default=list(CHANGES), choices=CHANGES)
    parser.add_argument("--warm", type=int, default=10, help="steps before the timing, at least 1")
    parser.add_argument("--steps", type=int, default=40)
    parser.add_argument("--cached", action="store_true", help="keep decoded images, as a set of a few thousand allows")
    arguments, overrides = parser.parse_known_args()
    if has_gpu := torch.cuda.is_available():
        total = torch.cuda.get_device_properties(0).total_memory
        torch.cuda.set_per_process_memory_fraction(min(USABLE_BYTES / total, 1.0))

    rows = []
    for config in arguments.recipes:
        if has_gpu:
            torch.cuda.empty_cache()
            torch.cuda.reset_peak_memory_stats()
        with mock.patch.object(pictures, "_CACHE_BYTES", pictures._CACHE_BYTES * arguments.cached):
            found = rates(config, arguments.dataset, arguments.warm, arguments.steps, overrides)
        peak = f"{torch.cuda.max_memory_allocated() / 1e9:.1f}" if has_gpu else "-"
        for phase, (fed, alone) in found.items():
            rows.append([config, phase, f"{fed:,.0f}", f"{alone:,.0f}", f"{fed / alone:.0%}", peak])
    print(f"{torch.cuda.get_device_name() + ', ' if has_gpu else ''}{conditions('wall')}; {arguments.dataset}.\n")
    print_table(["Recipe", "Phase", "Images a second", "Of the step alone", "Share", "Peak GB"], rows)


if __name__ == "__main__":
    main()
