"""The figures of a run, as `results.json` holds them."""

import os
import platform
import re
import shlex
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from datasets import Dataset

from ...metrics import continual_indices, correlations, lifelong_indices, srcc
from ...models.modeling_sfuda import DOMAIN_RULES
from ...scoring.evaluation.figures import label_accuracy
from ..config.schema import INCIDENTAL
from ..engine.runtime import Run
from ..inputs.tasks import RatedSet, Task
from ..methods import Method
from ..methods.base import OWN_READOUT, Scored
from ..methods.liqe_labels import distortion_class
from .tables import FORMAT_VERSION

# After each task that was scored: for each read-out and set, the scores and the ratings.
StreamScores = list[dict[str, dict[str, list[list[float]]]]]
_FOLDERS = re.compile(r"(?<![\w.:/\\-])(?:[A-Za-z]:)?[/\\](?:[^/\\=]+[/\\])+")
_FEWEST_NEAR_A_SCORE = 5


def without_folders(value: Any) -> Any:
    """Absolute paths cut to their last part, since results are published with the model."""
    if isinstance(value, dict):
        return {name: without_folders(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [without_folders(each) for each in value]
    return _FOLDERS.sub("", value) if isinstance(value, str) else value


def provenance(made_by: str, command: str, run: Run, seconds: float) -> dict[str, Any]:
    settings = {name: value for name, value in asdict(run.settings).items() if name not in INCIDENTAL}
    settings["model"] = {name: each for name, each in settings["model"].items() if name not in run.unused_fields}
    device = f"{os.cpu_count()} {platform.machine()} cores" if run.device.type == "cpu" else run.device.type
    if run.device.type == "cuda":
        device = torch.cuda.get_device_name(run.device)
    return {
        "format_version": FORMAT_VERSION,
        "made_by": made_by,
        "command": command,
        "base": without_folders(run.settings.start),
        "split": run.settings.split,
        "hardware": f"{device}, {'float32' if run.precision == 'no' else run.precision}",
        # A feature cache shortens a run, so its duration says little about the cost of training.
        **({} if run.settings.feature_cache else {"minutes": round(seconds / 60, 1)}),
        "settings": without_folders(settings),
    }


def _label_accuracy(scored: Scored) -> dict[str, Any]:
    examples = scored.images.examples
    labels = {
        "scenes": [list(e.scenes) for e in examples],
        "distortion": [distortion_class(e.distortion) for e in examples],
    }
    return label_accuracy(scored.rows, Dataset.from_dict(labels))


def set_results(scored: Scored, rated: RatedSet, part: str, trained: str, logistic: int = 4) -> dict[str, Any]:
    ratings = scored.images.ratings
    near = {str(level): ratings[np.abs(scored.scores - level) <= 0.25] for level in (2, 3, 4)}
    return {
        **correlations(scored.scores, ratings, logistic),
        "dataset": rated.record.get("dataset", rated.name),
        "flags": without_folders(rated.record.get("flags", "")),
        "listed": rated.listed.get(part, len(ratings)),
        "trained": trained,
        "rating_at_score": {k: float(each.mean()) for k, each in near.items() if len(each) >= _FEWEST_NEAR_A_SCORE},
        **_label_accuracy(scored),
    }


def _series_results(scored: Scored) -> dict[str, Any]:
    """For each distortion, how many of its further steps lowered the score."""
    steps: dict[str, list[bool]] = {}
    for (milder, before), (worse, after) in pairwise(zip(scored.images.examples, scored.scores, strict=True)):
        if milder.group == worse.group:
            steps.setdefault(str(worse.distortion), []).append(bool(after < before))
    lowered = {name: {"lowered": sum(each), "steps": len(each)} for name, each in sorted(steps.items())}
    return {"n": len(scored.scores), "steps": lowered, **_label_accuracy(scored)}


def _defined(value: float | np.floating[Any]) -> float | None:
    return float(value) if np.isfinite(value) else None


def _readout_results(rows: list[dict[str, list[list[float]]]], tasks: list[list[str]], logistic: int) -> dict[str, Any]:
    """`tasks` names each task's sets. A task's figure is the mean over them."""
    by_set = [
        {name: _defined(srcc(*row[name])) for sets in tasks[:learned] for name in sets if name in row}
        for learned, row in enumerate(rows, len(tasks) - len(rows) + 1)
    ]
    plcc = {
        name: correlations(scores, ratings, logistic, bootstrap=False)["plcc"]
        for name, (scores, ratings) in rows[-1].items()
        if name in by_set[-1]
    }
    results: dict[str, Any] = {"by_set": by_set, "plcc": plcc}
    if len(rows) == len(tasks):

        def matrix(entry: Any) -> list[list[float | None]]:
            return [
                [_defined(np.mean([entry(t, k, name) for name in tasks[k]])) for k in range(t + 1)]
                for t in range(len(rows))
            ]

        results["srcc"] = matrix(lambda t, _, name: srcc(*rows[t][name]))
        results["stability"] = matrix(lambda t, k, name: srcc(rows[t][name][0], rows[k][name][0]))
        results["indices"] = continual_indices(results["srcc"], results["stability"]) | lifelong_indices(by_set)
        if len(tasks) > 1 and all(name in row for row in rows for sets in tasks for name in sets):
            results["future"] = [
                [_defined(np.mean([srcc(*row[name]) for name in sets])) for sets in tasks[learned:]]
                for learned, row in enumerate(rows, 1)
            ]
    last = list(by_set[-1].values())
    return results | {"mean_srcc": _defined(np.array(last, dtype=float).mean())}


def stream_results(
    method: Method, tasks: list[Task], outside: list[RatedSet], scores: StreamScores
) -> tuple[dict[str, Any], list[Scored]]:
    """The figures, and the last model's scores of each rated set."""
    settings, split = method.run.settings, method.run.settings.split
    unrated = method.model.config.domains[1:] if hasattr(method.model.config, "domains") else ()
    entries = [
        (each, images, "unrated" if each.name in unrated else "rated")
        for task in tasks
        for each, images in zip([each for each in task.sets if split in each.parts], task.part(split), strict=True)
    ] + [(each, each.parts[split], "no") for each in outside]
    before, final, series, plotted = {}, {}, {}, []
    for each, images, trained in entries:
        # A model with a fixed default domain shows the effect of adapting only when each set uses its own domain.
        by_name = trained == "unrated" and method.model.config.default_domain not in DOMAIN_RULES
        scored = method.score(images, "named" if by_name else OWN_READOUT)
        if images.examples[0].group:
            series[each.name] = _series_results(scored)
        else:
            final[each.name] = set_results(scored, each, split, trained, settings.logistic)
            plotted.append(scored)
            if trained == "unrated":
                before[each.name] = set_results(method.score(images, "source"), each, split, "no", settings.logistic)
            if by_name and final[each.name]["flags"]:
                final[each.name]["flags"] += f" --domain {shlex.quote(each.name)}"
    names = [[each.name for each in task.sets] for task in tasks]
    names = [[name for name in sets if name in final] or sets for sets in names]
    readouts = {name: _readout_results([row[name] for row in scores], names, settings.logistic) for name in scores[-1]}
    if "whole" in settings.readouts and outside:  # the other read-outs need a set's own task
        readouts["whole"]["test_only"] = {e.name: _defined(method.score(e.parts[split], "whole").srcc) for e in outside}
    findings = method.findings([each for task in tasks for each in task.sets])
    return {
        "tasks": [task.name for task in tasks],
        **({"before": before} if before else {}),
        "final": final,
        "readouts": readouts,
        "extras": findings | ({"ladders": series} if series else {}),  # the released key for distortion series
    }, plotted
