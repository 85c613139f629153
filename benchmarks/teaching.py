"""What `learn` and `rate` make of few ratings: learning curves, and what the earlier tasks lose.

    python benchmarks/teaching.py --root DATA lwf-kg-dino --plot docs/teaching.png
    python benchmarks/teaching.py --root DATA lwf-kg-dino --in-a-row

The tasks are in `teaching_tasks.py`. `generated` is AGIQA-3K, which the shipped models know, so an LwF-KG model is
taught it with that head and gate taken off. `--split validation` takes other pictures; use it to compare attempts.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from measuring import conditions, print_table
from teaching_tasks import TASKS, TEST_ONLY, Task, held_out

from hf_ciqa.training.inputs.examples import Images
from hf_ciqa.training.inputs.feature_cache import FeatureStore
from hf_ciqa.training.inputs.tasks import RatedSet
from hf_ciqa.training.teaching.from_ratings import Teaching

TIMED_RATINGS = 60
IN_A_ROW = 5
ONLY_IN_A_ROW = "photos-brightness"  # another opinion of the pictures of photos-saturation
PANELS_IN_A_ROW = 4


class Outcome(NamedTuple):
    task: str
    tested: int
    before: float
    after: float
    mode: str
    overridden: list[str]
    losses: dict[str, float]  # of SRCC, on each earlier task since it was learned


class Learner:
    """A model that is taught as `learn` does it, with the images that judge each of its tasks."""

    def __init__(self, model: str, given: argparse.Namespace, store: FeatureStore, *, forgets_last: bool) -> None:
        with tempfile.TemporaryDirectory() as unused:
            self.teaching = Teaching("learn", model, unused, seed=0)
        self.teaching.run.store, method = store, self.teaching.method
        if forgets_last:
            del method.model.heads[-1], method.model.gates[-1]
            method.model.config.tasks = method.learned()[:-1]
        self.tested = {name: held_out(name, given.root, given.split) for name in method.learned()}
        self.learned = {name: method.score(images).srcc for name, images in self.tested.items()}

    def teach(self, name: str, task: Task, count: int, seed: int) -> Outcome:
        teaching, (rated, tested) = self.teaching, task.draw(count, seed)
        rated, before = teaching.readable(replace(rated, name=name)), teaching.method.score(tested).srcc
        level = teaching.cross_validate(teaching.folds(rated, [each.key for each in rated.examples])).level
        overridden = teaching.teach(RatedSet(name, {"train": rated}), level).overridden
        losses = {each: self.learned[each] - teaching.method.score(images).srcc for each, images in self.tested.items()}
        self.tested[name], self.learned[name] = tested, teaching.method.score(tested).srcc
        for each in overridden:  # the user was told, and later tasks are not to blame
            self.tested.pop(each, None)
        mode = teaching.modes.names[bool(overridden)]
        return Outcome(name, len(tested), before, self.learned[name], mode, overridden, losses)


def largest_loss(found: Sequence[Outcome], *, overridden: bool) -> str:
    """In any one outcome, among the tasks that it was said to override, or among the others."""
    losses = [(loss, name) for e in found for name, loss in e.losses.items() if (name in e.overridden) == overridden]
    return "{:.3f} ({})".format(*max(losses)) if losses else ""


def row_of(found: Sequence[Outcome]) -> list[object]:
    after, modes = [each.after for each in found], [each.mode for each in found]
    return [
        found[0].tested,
        f"{fmean(each.before for each in found):.3f}",
        f"{fmean(after):.3f}" + (f" ± {stdev(after):.3f}" if len(after) > 1 else ""),
        ", ".join(f"{mode} {modes.count(mode)}" for mode in sorted(set(modes))),
        largest_loss(found, overridden=False),
        largest_loss(found, overridden=True),
    ]


def plot(curves: dict[tuple[str, str], dict[int, list[Outcome]]], file: Path) -> None:
    tasks = list(dict.fromkeys(task for task, _ in curves))
    rows, columns = -(-len(tasks) // PANELS_IN_A_ROW), min(len(tasks), PANELS_IN_A_ROW)
    figure = Figure(figsize=(3.4 * columns, 3 * rows), layout="constrained")
    panels = {task: figure.add_subplot(rows, columns, place) for place, task in enumerate(tasks, 1)}
    for (task, model), by_count in curves.items():
        values = np.array([[each.before for each in by_count[max(by_count)]]])
        values = np.vstack([values, [[each.after for each in found] for found in by_count.values()]])
        counts = [0, *by_count]
        panels[task].plot(counts, values.mean(1), marker="o", markersize=4, label=model)
        panels[task].fill_between(counts, values.min(1), values.max(1), alpha=0.15)
        panels[task].set(title=task, xlabel="ratings, at most", ylabel="SRCC on other pictures", xticks=counts)
    panels[tasks[0]].legend(loc="lower right")
    figure.savefig(file, dpi=100)


def one_at_a_time(given: argparse.Namespace, tasks: dict[str, Task], store: FeatureStore) -> None:
    curves, rows = {}, []
    for name, task in tasks.items():
        if name == ONLY_IN_A_ROW:
            continue
        for model in given.models:
            if (forgets_last := name == "generated") and "lwf-kg" not in model:
                continue
            curve = curves[name, model] = {
                count: [
                    Learner(model, given, store, forgets_last=forgets_last).teach(name, task, count, draw)
                    for draw in range(given.draws)
                ]
                for count in given.ratings
            }
            rows += [[name, model, len(task.draw(count, 0)[0]), *row_of(found)] for count, found in curve.items()]
    figures = ["Untaught", "Taught", "Mode", "Largest loss", "On an overridden task"]
    print_table(["Task", "Model", "Ratings", "Pictures tested", *figures], rows)
    if given.plot:
        plot(curves, given.plot)


def in_a_row(given: argparse.Namespace, tasks: dict[str, Task], store: FeatureStore) -> Iterator[list[object]]:
    """Each draw takes its tasks, their order and their numbers of ratings at random."""
    names = [name for name in tasks if name != "generated"]
    for model in given.models:
        for draw in range(given.draws):
            rng, learner = np.random.default_rng(draw), Learner(model, given, store, forgets_last=False)
            for name in map(str, rng.permutation(names)[:IN_A_ROW]):
                count = int(rng.choice(given.ratings))
                found = learner.teach(name, tasks[name], count, draw)
                kept = {each: loss for each, loss in found.losses.items() if each not in found.overridden}
                losses = (
                    largest_loss([found._replace(losses=some)], overridden=False)
                    for some in ({k: v for k, v in kept.items() if (k in tasks) == taught} for taught in (False, True))
                )
                figures = f"{found.before:.3f}", f"{found.after:.3f}"
                yield [model, draw, name, count, *figures, ", ".join(found.overridden), *losses]


def seconds_to_learn(model: str, images: Images) -> float:
    """The whole command in a new process, with no features at hand."""
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "ratings.csv")
        rows = (f'"{each.source}",{each.rating}\n' for each in images.sample(TIMED_RATINGS).examples)
        table.write_text("image,rating\n" + "".join(rows))
        command = ["learn", "--data", table, "--model", model, "--output", Path(scratch, "taught")]
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "hf_ciqa", *command], check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="+", help="shipped checkpoints")
    parser.add_argument(
        "--root", type=Path, required=True, help="holds the four sets, SynthesizedViews, SR4KIQA and pristine"
    )
    parser.add_argument("--split", choices=("test", "validation"), default="test")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--ratings", type=int, nargs="+", default=[20, 60])
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--feature-cache", default="runs/features", help="the recipes' own")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--in-a-row", action="store_true", help=f"teach one model {IN_A_ROW} tasks, one after another")
    parser.add_argument("--time", action="store_true", help=f"only time `learn` on {TIMED_RATINGS} ratings")
    given = parser.parse_args()
    if given.time:
        images = TASKS["generated"](given.root, given.split).pool
        print(f"{conditions('wall')}; {TIMED_RATINGS} ratings of AGIQA-3K.\n")
        rows = [[model, f"{seconds_to_learn(model, images):.0f}"] for model in given.models]
        return print_table(["Model", "Seconds"], rows)

    names = [name for name in given.tasks if given.split == "test" or name not in TEST_ONLY]
    tasks, store = {name: TASKS[name](given.root, given.split) for name in names}, FeatureStore(given.feature_cache)
    if not given.in_a_row:
        return one_at_a_time(given, tasks, store)
    figures = ["Untaught", "Taught", "Overrides", "Largest loss: original task", "taught task"]
    print_table(["Model", "Draw", "Task", "Ratings", *figures], list(in_a_row(given, tasks, store)))


if __name__ == "__main__":
    main()
