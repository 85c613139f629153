"""What `learn` and `rate` make of few ratings: learning curves, and what the earlier sets lose.

    python benchmarks/teaching.py --root DATA runs/lwf-kg-dino runs/liqa-dino --plot docs/teaching.png

Each argument is the output of a continual `dino.yaml`. AGIQA-3K is taught to its checkpoint from before that task, and
the other lessons to its last. `--split validation` takes other pictures and leaves out the views, which have none;
use it to compare attempts.
"""

import argparse
import io
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from measuring import conditions, print_table
from PIL import ImageEnhance
from scipy.io import loadmat

import hf_ciqa
from hf_ciqa.data.published.liqe_splits import LIQE_SETS
from hf_ciqa.models.images import load_image
from hf_ciqa.training.inputs.examples import Example, Images
from hf_ciqa.training.inputs.feature_cache import FeatureStore
from hf_ciqa.training.inputs.tasks import rated_set
from hf_ciqa.training.teaching import Teaching

MOST_SATURATION = 1.5
SATURATION_POOL, SATURATION_JUDGED = 80, 80
TIMED_RATINGS = 60


class Lesson(NamedTuple):
    """Ratings are drawn from `pool`. Without `judged`, the rest of the pool judges."""

    checkpoint: str
    pool: Images
    judged: Images | None = None


class Outcome(NamedTuple):
    before: float
    after: float
    estimate: float  # by cross-validation, which is all that a user sees
    way: str
    losses: dict[str, float]


def published(name: str, root: Path) -> dict[str, Images]:
    splits = "liqe-splits" if name in LIQE_SETS else None
    parts = hf_ciqa.load_dataset(name, root, splits=splits, allow_missing=True)
    return rated_set(name, parts).parts


def generated_images(root: Path, split: str) -> Lesson:
    parts = published("agiqa3k", root)
    return Lesson("task-3", parts["train"], parts[split])


def synthesized_views(root: Path, split: str) -> Lesson:
    folder = root / "SynthesizedViews"
    rows = loadmat(folder / "MOS.mat", simplify_cells=True)["IRCCyNIVCDIBRImagesDatabaseACRScore"]
    files = [(folder / "images" / name, rating) for name, rating in rows]
    return Lesson("model", Images("views", [Example(str(f), f.name, rating) for f, rating in files if f.exists()]))


def saturation(root: Path, split: str, *, as_seen: bool) -> Lesson:
    """A new opinion of familiar pictures, whose saturation is changed.

    A rating is computed from the saturation that is seen, or from the change, which cannot be told from a photo's own.
    """

    def changed(files: list[Path], seed: int) -> Images:
        examples = []
        for file, amount in zip(files, np.random.default_rng(seed).uniform(0, 1, len(files)), strict=True):
            picture = ImageEnhance.Color(load_image(file)).enhance(MOST_SATURATION * amount)
            picture.save(content := io.BytesIO(), "BMP")
            seen = np.asarray(picture.convert("HSV"))[..., 1].mean() / 255
            examples.append(Example(content.getvalue(), file.name, 1 + 4 * (seen if as_seen else amount)))
        return Images("saturation", examples)

    photos = sorted((root / "pristine/CID22/CID22-512/training").glob("*.png"))
    photos += sorted((root / "pristine/CID22/CID22-512/validation").glob("*.png"))
    others = photos[-SATURATION_JUDGED:] if split == "test" else photos[SATURATION_POOL:][:SATURATION_JUDGED]
    return Lesson("model", changed(photos[:SATURATION_POOL], 0), changed(others, 1 + (split == "test")))


LESSONS: dict[str, Callable[[Path, str], Lesson]] = {
    "AGIQA-3K": generated_images,
    "Synthesized views": synthesized_views,
    "Saturation": partial(saturation, as_seen=True),
    "Change of saturation": partial(saturation, as_seen=False),
}


def outcomes(teaching: Teaching, lesson: Lesson, earlier: list[Images], count: int, draws: int) -> Iterator[Outcome]:
    untaught = {each.name: teaching.method.score(each).srcc for each in earlier}
    for draw in range(draws):
        order = np.random.default_rng(draw).permutation(len(lesson.pool))
        rated = teaching.readable(lesson.pool.select(order[:count]))
        judged = lesson.judged or lesson.pool.select(order[count:])
        verdict = teaching.judge(teaching.folds(rated, [each.key for each in rated.examples]))
        taught = teaching.trial(rated, verdict.way)
        losses = {each.name: untaught[each.name] - taught.score(each).srcc for each in earlier}
        scored = (each.score(judged).srcc for each in (teaching.method, taught))
        yield Outcome(*scored, verdict.after.srcc, verdict.way, losses)


def row_of(found: list[Outcome]) -> list[str]:
    after, ways = [each.after for each in found], [each.way for each in found]
    losses = {name: fmean(each.losses[name] for each in found) for name in found[0].losses}
    worst = max(losses, key=losses.__getitem__)
    return [
        f"{fmean(each.before for each in found):.3f}",
        f"{fmean(after):.3f} ± {stdev(after):.3f}",
        f"{fmean(each.estimate for each in found):.3f}",
        ", ".join(f"{way} {ways.count(way)}" for way in sorted(set(ways))),
        f"{losses[worst]:.3f} ({worst})",
    ]


def plot(curves: dict[tuple[str, str], dict[int, list[Outcome]]], file: Path) -> None:
    lessons = list(dict.fromkeys(lesson for lesson, _ in curves))
    figure = Figure(figsize=(3.4 * len(lessons), 3), layout="constrained")
    panels = dict(zip(lessons, figure.subplots(1, len(lessons), squeeze=False)[0], strict=True))
    for (lesson, model), by_count in curves.items():
        values = np.array([[each.before for each in by_count[max(by_count)]]])
        values = np.vstack([values, [[each.after for each in found] for found in by_count.values()]])
        counts, mean, spread = [0, *by_count], values.mean(1), values.std(1, ddof=1)
        panels[lesson].plot(counts, mean, marker="o", markersize=4, label=model)
        panels[lesson].fill_between(counts, mean - spread, mean + spread, alpha=0.15)
        panels[lesson].set(title=lesson, xlabel="ratings", xticks=counts)
    panels[lessons[0]].set_ylabel("SRCC on other pictures")
    panels[lessons[0]].legend(loc="lower right")
    figure.savefig(file, dpi=100)


def seconds_to_learn(model: Path, images: Images) -> float:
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
    parser.add_argument("runs", type=Path, nargs="+")
    parser.add_argument("--root", type=Path, required=True, help="holds the four sets, SynthesizedViews and pristine")
    parser.add_argument("--split", choices=("test", "validation"), default="test")
    parser.add_argument("--lessons", nargs="+", choices=LESSONS, default=list(LESSONS))
    parser.add_argument("--ratings", type=int, nargs="+", default=[20, 40, 60])
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--feature-cache", default="runs/features", help="the recipes' own")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--time", action="store_true", help=f"only time `learn` on {TIMED_RATINGS} ratings")
    given = parser.parse_args()
    if given.time:
        images = published("agiqa3k", given.root)["train"]
        print(f"{conditions('wall')}; {TIMED_RATINGS} ratings of AGIQA-3K.\n")
        rows = [[run.name, f"{seconds_to_learn(run / 'model', images):.0f}"] for run in given.runs]
        return print_table(["Model", "Seconds"], rows)

    store, curves, rows = FeatureStore(given.feature_cache), {}, []
    for title in given.lessons:
        if given.split == "validation" and LESSONS[title] is synthesized_views:
            continue
        lesson = LESSONS[title](given.root, given.split)
        for run in given.runs:
            with tempfile.TemporaryDirectory() as unused:
                teaching = Teaching("learn", run / lesson.checkpoint, unused, seed=0)
            teaching.run.store = store
            earlier = [published(name, given.root)[given.split] for name in teaching.method.learned()]
            curve = curves[title, run.name] = {
                count: list(outcomes(teaching, lesson, earlier, count, given.draws)) for count in given.ratings
            }
            for count, found in curve.items():
                rows.append(
                    [title, run.name, count, len(lesson.judged or lesson.pool.examples[count:]), *row_of(found)]
                )
    figures = ["Untaught", "Taught", "Its own estimate", "Way chosen", "Largest loss on an earlier set"]
    print_table(["Lesson", "Model", "Ratings", "Pictures judged", *figures], rows)
    if given.plot:
        plot(curves, given.plot)


if __name__ == "__main__":
    main()
