"""`hf_ciqa.run_recipe`: the command line of every script in `recipes/`."""

import argparse
import atexit
import json
import logging
import os
import shlex
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..files import StrPath
from ..models.errors import InputError
from ..registry import METHODS
from .config.parsing import changed, check_known, parse_overrides, read_settings
from .config.schema import Settings
from .reports.repeats import papers_statistic, summary_of_repeats
from .reports.tables import markdown, result_rows

if TYPE_CHECKING:
    from accelerate import Accelerator

    from .strategies.common.strategy import Strategy

Trainer = Callable[[Settings, Path, "Accelerator", str], dict[str, Any]]
_UNPUBLISHED = ("feature_cache", "workers", "save_seconds")


def variants_of(settings: Settings, overrides: dict[str, Any]) -> dict[str, Settings]:
    """Each chosen variant's settings, or the one set under "". The command line has the last word."""
    chosen = changed(settings, overrides, "command line")
    check_known(chosen.only, chosen.variants, "only")
    if not chosen.variants:
        return {"": chosen}
    own = {name: value for name, value in overrides.items() if name.partition(".")[0] not in ("variants", "only")}
    base = replace(settings, variants={}, only=[])
    return {
        name: changed(changed(base, chosen.variants[name], f"variants.{name}"), own, "command line")
        for name in chosen.only or chosen.variants
    }


def _with_strategies(
    base: Settings, overrides: dict[str, Any], given: "type[Strategy] | None"
) -> tuple[dict[str, Settings], dict[str, "type[Strategy]"]]:
    """The variants, each with its strategy's name in place of a file's, and the user's own strategies by name."""
    from .strategies import own_strategies, strategy_name

    variants = variants_of(base if given is None else replace(base, strategy=strategy_name(given)), overrides)
    # Also those that this run leaves out, since the file may hold their options.
    named = [base.strategy, *(str(each["strategy"]) for each in base.variants.values() if "strategy" in each)]
    own = own_strategies([*named, *(each.strategy for each in variants.values()), *([given] if given else [])])
    return {name: replace(each, strategy=strategy_name(each.strategy)) for name, each in variants.items()}, own


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _repeat(
    method: str, trainer: Trainer, settings: Settings, output: Path, accelerator: "Accelerator", command: str
) -> Any:
    from .engine.stream import claim
    from .reports.write import write_run_report

    if settings.repeats == 1:
        return trainer(settings, output, accelerator, command)
    if method == "scnn":
        raise InputError("repeats: the S-CNN is trained once; give each seed an output folder of its own")
    claim(output, settings, accelerator)
    runs = []
    for number in range(settings.repeats):
        split_index = settings.split_index + number * settings.resplit
        once = replace(settings, repeats=1, seed=settings.seed + number, split_index=split_index)
        runs.append(trainer(once, output / f"run-{number + 1}", accelerator, command))
    summary = summary_of_repeats(runs, papers_statistic(method))
    if accelerator.is_main_process:
        write_run_report(output, summary)
    return summary


def run_recipe(
    method: str, arguments: Sequence[StrPath] | None = None, *, strategy: "type[Strategy] | None" = None
) -> dict[str, Any]:
    """Train as a YAML file says. The same call resumes a run that was cut off.

    `method` is `liqe`, `lwf_kg`, `liqa` or `sfuda`; or `scnn`, to pre-train LwF-KG's S-CNN; or `fit_votes`, which
    takes KonIQ-10k's table of votes and prints SFUDA's Table I.

    `arguments` are those of a script: `["--config", "paper.yaml", "--output", "runs/a", "seed=1"]`. Without them the
    process's own are read, and bad input ends it with one line and status 2 in place of an `InputError`.

    `strategy` is a subclass of `Strategy` that takes the place of the file's. In `options`, and where a variant or
    the command line chooses another, it goes by its name in snake case.

    Returns what each variant's `results.json` holds, by the variant's name; a file without variants has one, "".
    """
    if arguments is None:
        logging.basicConfig(format="%(message)s")
        try:
            results = run_recipe(method, sys.argv[1:], strategy=strategy)
        except (InputError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
        atexit.register(_close_process_group)
        return results
    check_known([method], [*METHODS, "scnn", "fit_votes"], "recipe")
    if strategy is not None and method not in METHODS:
        raise InputError(f"strategy: the recipe {method} takes none")
    words = [os.fspath(each) for each in arguments]
    if method == "fit_votes":
        from .votes import print_fit_table

        return {"": {"rows": print_fit_table(words)}}
    return _train(method, words, strategy)


def _close_process_group() -> None:
    """One that is still open can abort a process as it exits, after a run that succeeded."""
    from torch import distributed

    if distributed.is_available() and distributed.is_initialized():
        distributed.destroy_process_group()


def _train(method: str, arguments: Sequence[str], strategy: "type[Strategy] | None") -> dict[str, Any]:
    parser = argparse.ArgumentParser(
        description="Any field of the file can be overridden as name=value, such as phases.network.epochs=3.",
        allow_abbrev=False,
    )
    parser.add_argument("--config", required=True, type=Path, help="a YAML file of settings")
    parser.add_argument("--output", type=Path, help="the run's folder; the same command resumes it")
    known, rest = parser.parse_known_args(arguments)
    overrides = parse_overrides(rest)
    base = read_settings(known.config)
    variants_of(base, overrides)  # so that a slip is reported before the slow imports
    output = known.output or Path("runs", f"{method}-{known.config.stem}")

    from accelerate import Accelerator
    from transformers.utils.logging import disable_progress_bar

    from .engine.determinism import deterministic_algorithms
    from .engine.stream import walk
    from .reports.results import without_folders
    from .scnn import train_scnn

    disable_progress_bar()
    variants, own = _with_strategies(base, overrides, strategy)
    shown = [
        f"{name}={_as_typed(without_folders(value))}" for name, value in overrides.items() if name not in _UNPUBLISHED
    ]
    is_shipped = known.config.parts[-3:-1] == ("recipes", method)
    config = f"recipes/{method}/{known.config.name}" if is_shipped else without_folders(str(known.config))
    program = Path(sys.argv[0]).name if strategy else f"recipes/{method}/train.py"
    script = ["accelerate", "launch", program, "--config", config]
    trainer = train_scnn if method == "scnn" else partial(walk, method, own_strategies=own)
    results: dict[str, Any] = {}
    rows: list[dict[str, Any]] = []
    for name, settings in variants.items():
        accelerator = Accelerator(log_with=settings.trackers or None, project_dir=str(output.parent / "logs"))
        logging.getLogger("hf_ciqa").setLevel(logging.INFO if accelerator.is_main_process else logging.WARNING)
        label = name or output.name
        accelerator.init_trackers(label, {field: str(value) for field, value in asdict(settings).items()})
        command = shlex.join([*script, *shown])
        with deterministic_algorithms(settings.deterministic):
            results[name] = _repeat(method, trainer, settings, output / name, accelerator, command)
        for tracker in accelerator.trackers:
            tracker.finish()
        rows += result_rows(label, results[name]) if method != "scnn" else [results[name]["validation"]]
    accelerator.print(markdown(rows))
    return results


def main(method: str) -> None:
    """What copies of release 0.1.0's `train.py` files call."""
    run_recipe(method)
