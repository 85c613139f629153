"""Runs a stream of tasks: it learns each task, saves a checkpoint, and scores every task so far."""

import json
import logging
import shutil
import time
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any

import torch
from accelerate import Accelerator
from accelerate.utils import gather_object

from ...files import new_folder, require_unused, write_json
from ...models.errors import InputError
from ...models.image_processing_quality import QualityImageProcessor
from ...zoo.loading import load
from ..config.parsing import arguments_for, check_known, for_later_tasks
from ..config.schema import INCIDENTAL, Settings
from ..inputs.examples import Images
from ..inputs.tasks import Task, load_stream
from ..methods import Method, new_method
from ..methods.backbones import with_backbone
from ..methods.base import OWN_READOUT
from ..reports.results import StreamScores, provenance, stream_results
from ..reports.tables import FORMAT_VERSION as RESULTS_VERSION
from ..reports.write import write_model_report, write_run_report
from ..strategies import new_strategy
from ..strategies.common.strategy import PHASES, Strategy
from .agreement import require_same_data, require_shared
from .checkpoint_files import read_state, starting_state, write_checkpoint
from .resuming import FORMAT_VERSION, read_stored
from .runtime import Run

logger = logging.getLogger(__name__)


def new_processor(settings: Settings, base: Any = None) -> QualityImageProcessor:
    names = [name for name in signature(QualityImageProcessor.__init__).parameters if name not in ("self", "kwargs")]
    check_known(settings.processor, names, "processor")
    given = arguments_for(QualityImageProcessor.__init__, settings.processor, "processor")
    return QualityImageProcessor(**{name: getattr(base, name) for name in names if base} | given)


def open_method(method_name: str, settings: Settings, accelerator: Accelerator, state_folder: Path | None) -> Method:
    """The method with its model, new or from `start`, after the checks of the settings that need no data."""
    method = new_method(method_name, settings)
    check_known(settings.readouts, method.readouts, "readouts")
    for name, phase in settings.phases.items():
        for_later_tasks(phase, f"phases.{name}")
    model, processor = load(settings.start, device="cpu") if settings.start else (None, None)
    if model is not None and model.config.model_type != method_name:
        raise InputError(f"{settings.start}: holds a {model.config.model_type} model, and {method_name} is needed")
    settings = with_backbone(settings, method_name)
    method.run = run = Run(settings, accelerator, new_processor(settings, processor), state_folder)
    if model is not None:
        run.reseed("start")
        model = method.restated(model, settings.model)
        config = json.loads(model.config.to_json_string(use_diff=False))
        run.unused_fields = [name for name, value in settings.model.items() if not _same(value, config.get(name))]
        if run.unused_fields and accelerator.is_main_process:
            unused = ", ".join(f"model.{name}" for name in run.unused_fields)
            logger.warning("warning: %s: not used, as the checkpoint %s keeps its own", unused, settings.start)
    return method.bind(run, model)


def _same(setting: Any, stored: Any) -> bool:
    """A field that a later release added, at any depth, is absent from what was stored, and is not compared."""
    if not isinstance(stored, dict) or not (is_dataclass(setting) or isinstance(setting, dict)):
        return not is_dataclass(setting) and json.loads(json.dumps(setting)) == stored
    given = {str(name): value for name, value in (vars(setting) if is_dataclass(setting) else setting).items()}
    has_the_names = stored.keys() <= given.keys() if is_dataclass(setting) else stored.keys() == given.keys()
    return has_the_names and all(_same(given[name], value) for name, value in stored.items())


def claim(output: Path, settings: Settings, accelerator: Accelerator) -> None:
    """Start a run in an unused folder, or go on with one that has the same settings."""
    file, wanted = output / "settings.json", {k: v for k, v in asdict(settings).items() if k not in INCIDENTAL}
    wanted = json.loads(json.dumps(wanted))
    if file.is_file():
        before = read_stored(file, "settings", "settings", "choose another output folder")["settings"]
        differing = [name for name in wanted if name in before and not _same(getattr(settings, name), before[name])]
        if differing:
            raise InputError(
                f"{output}: holds a run with other settings ({differing[0]}); choose another output folder"
            )
    else:
        require_unused(output)
    accelerator.wait_for_everyone()
    if accelerator.is_main_process and not file.is_file():
        write_json(file, {"format_version": FORMAT_VERSION, "settings": wanted})
    accelerator.wait_for_everyone()
    require_shared(file)


def finished_results(output: Path) -> dict[str, Any] | None:
    file = output / "results.json"
    if not file.is_file():
        return None
    return read_stored(file, "results", "settings", "delete it to write it again", RESULTS_VERSION)


def _take_up_start(strategy: Strategy, method: Method, is_own: bool) -> None:
    """Give the strategy what `start` holds for it, and say so if that leaves earlier tasks unprotected."""
    start, name = method.run.settings.start, method.run.settings.strategy
    strategy.bind(method, starting_state(start, name) if start and (strategy.keeps_state or is_own) else None)
    if method.learned() and not strategy.knows_earlier_tasks() and method.run.accelerator.is_main_process:
        logger.warning(
            "warning: %s: holds no state of the strategy %s, which therefore cannot protect its tasks (%s)",
            *(start, name, ", ".join(method.learned())),
        )


def _learn(strategy: Strategy, task: Task, kept_file: Path) -> None:
    """Learn a task, and record in `kept_file` if validation preferred the weights that a phase started with."""
    run = strategy.run
    run.kept_epochs = {}
    strategy.learn(task)
    undone = [name for name, epoch in run.kept_epochs.items() if epoch == 0]
    if undone and run.accelerator.is_main_process:
        logger.warning(
            "warning: %s: no epoch of the phase %s did better on validation than the starting weights, so those are "
            "kept; try another learning_rate, or select=last",
            *(task.name, " or ".join(undone)),
        )
        write_json(kept_file, {"format_version": FORMAT_VERSION, "kept_epochs": run.kept_epochs})


def _score(method: Method, sets: list[Images]) -> dict[str, dict[str, list[list[float]]]]:
    """For each read-out and set, the scores and the ratings."""
    settings = method.run.settings
    scored = {readout: [method.score(each, readout) for each in sets] for readout in (OWN_READOUT, *settings.readouts)}
    return {
        readout: {each.images.name: [each.scores.tolist(), each.images.ratings.tolist()] for each in parts}
        for readout, parts in scored.items()
    }


def walk(
    method_name: str,
    settings: Settings,
    output: Path,
    accelerator: Accelerator,
    command: str,
    own_strategies: Mapping[str, type[Strategy]] | None = None,
) -> dict[str, Any]:
    """Learn every task, write the results to `output`, and return them. An interrupted run resumes."""
    started, is_main = time.monotonic(), accelerator.is_main_process
    strategy = new_strategy(settings, own_strategies)
    own_phases = [name for each in (own_strategies or {}).values() for name in each.own_phases]
    check_known(settings.phases, [*PHASES, *own_phases], "phases")
    method = open_method(method_name, settings, accelerator, output / "resume")
    _take_up_start(strategy, method, settings.strategy in (own_strategies or {}))
    tasks, outside = load_stream(settings)
    require_same_data([*(each for task in tasks for each in task.sets), *outside], accelerator)
    claim(output, settings, accelerator)
    if finished := finished_results(output):
        return finished

    scores: StreamScores = []
    kept_files = {task.name: output / "scores" / f"kept-{number + 1}.json" for number, task in enumerate(tasks)}
    for number, task in enumerate(tasks):
        folder, method.run.task_number = output / f"task-{number + 1}", number
        scores_file = output / "scores" / f"{folder.name}.json"
        # All processes take the main one's answer, since the files may appear before a slower one looks.
        has_checkpoint, has_scores = gather_object([(folder.is_dir(), scores_file.is_file())])[0]
        if not has_checkpoint:
            logger.info("task %d of %d: %s", number + 1, len(tasks), task.name)
            earlier = [images for each in tasks[:number] for images in each.part("train")]
            _learn(strategy, replace(task, earlier_training=earlier), kept_files[task.name])
            accelerator.wait_for_everyone()
            if is_main:
                with new_folder(folder) as draft:
                    write_checkpoint(draft, method, strategy.state)
                shutil.rmtree(output / "resume", ignore_errors=True)
            accelerator.wait_for_everyone()
        # Reload the checkpoint, so that scoring and the next task use exactly the model that a user would load.
        method.adopt(method.model_class.from_pretrained(folder, dtype=torch.float32))
        strategy.bind(method, read_state(folder, settings.strategy))
        if settings.score_after == "each" or number + 1 == len(tasks):
            scored_tasks = tasks if settings.score_future else tasks[: number + 1]
            sets = [images for each in scored_tasks for images in each.part(settings.split)]
            row = (
                read_stored(scores_file, "scores", "scores", "delete it to score again")["scores"] if has_scores else {}
            )
            if not all(images.name in row.get(OWN_READOUT, ()) for images in sets) or not row:
                row = _score(method, sets)
                accelerator.wait_for_everyone()  # until all have read the file that this replaces
                if is_main:
                    write_json(scores_file, {"format_version": FORMAT_VERSION, "scores": row})
            scores.append(row)

    results, final = stream_results(method, tasks, outside, scores)
    results = provenance("recipe", command, method.run, time.monotonic() - started) | results
    for name, file in kept_files.items():
        if file.is_file():
            kept = read_stored(file, "kept epochs", "kept_epochs", "delete it")["kept_epochs"]
            results.setdefault("kept_epochs", {})[name] = kept
    if is_main:
        if not (output / "model").is_dir():
            with new_folder(output / "model") as draft:
                shutil.copytree(folder, draft, dirs_exist_ok=True)
                write_model_report(draft, results, final)
        write_run_report(output, results)
    accelerator.wait_for_everyone()
    return results
