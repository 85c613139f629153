"""From a recipe's settings to its stream of tasks."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...data.load import image_sources, load_dataset, split_record, whole
from ...data.provenance import origin_of
from ...data.published.catalog import CATALOG
from ...data.published.find_folder import data_root
from ...data.published.liqe_splits import LIQE_SETS
from ...data.rated_rows import PARTS, UNSPLIT
from ...data.synthetic.series import Rendition, distortion_series, photos_in
from ...models.errors import InputError
from ..config.parsing import arguments_for, check_known
from ..config.schema import DataSettings, Settings, SyntheticSettings
from .computed_sets import computed_parts
from .examples import Example, Images

_SHARED = ("root", "protocol", "splits", "allow_missing")


@dataclass(frozen=True)
class RatedSet:
    """`record` is what a checkpoint stores about the split, and `listed` counts each part's rows in the full set."""

    name: str
    parts: dict[str, Images]
    record: dict[str, Any] = field(default_factory=dict)
    listed: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    """Only joint training looks at `earlier_training`."""

    name: str
    sets: list[RatedSet]
    earlier_training: list[Images] = field(default_factory=list)

    def part(self, part: str) -> list[Images]:
        return [replace(each.parts[part], task=self.name) for each in self.sets if part in each.parts]


def examples_of(dataset: Any) -> list[Example]:
    columns = dataset.select_columns(["name", "score", "std", "distortion", "scenes"]).with_format(None)[:]
    return [
        Example(source, name, score, math.nan if spread is None else spread, distortion, tuple(scenes or ()))
        for source, name, score, spread, distortion, scenes in zip(
            image_sources(dataset), *columns.values(), strict=True
        )
    ]


def rated_set(name: str, parts: Any) -> RatedSet:
    """From what `load_dataset` gave."""
    images = {str(part): Images(name, examples_of(dataset)) for part, dataset in parts.items() if len(dataset)}
    return RatedSet(name, images, split_record(parts), origin_of(next(iter(parts.values()))).get("listed", {}))


_computed_score = lru_cache(maxsize=None)(Rendition.computed_score)


def _synthetic_set(name: str, settings: SyntheticSettings, root: Path) -> RatedSet:
    check_known([*settings.photos, *settings.ladders], PARTS, f"datasets.{name}.synthetic")
    by_order, parts = settings.labels == "order", {}
    for part, folder in settings.photos.items():
        found = distortion_series(
            photos_in(root / folder),
            settings.distortions,
            levels=settings.levels,
            count=settings.ladders.get(part),
            clean=by_order,
            jitter=by_order,
            side=settings.side,
        )
        examples = [
            Example(
                each,
                f"{Path(each.photo).name} {each.distortion} {each.strength}",
                each.order_score() if by_order else _computed_score(each),
                distortion="other" if each.strength is None else each.distortion,
                group=str(each.seed) if by_order else "",
            )
            for series in found
            for each in series
        ]
        parts[part] = Images(name, examples)
    return RatedSet(name, parts)


def _load(name: str, settings: Settings, *, test_only: bool) -> RatedSet:
    own = settings.datasets.get(name, DataSettings())
    data = replace(own, **{each: getattr(settings.data, each) for each in _SHARED if getattr(own, each) is None})
    if data.synthetic:
        loaded = _synthetic_set(name, data.synthetic, data_root(data.root))
    elif data.computed:
        rated = _load(data.computed.of, settings, test_only=False).parts if data.computed.of else {}
        loaded = RatedSet(name, computed_parts(name, data.computed, data_root(data.root), rated))
    else:
        check_known(data.table, load_dataset.__kwdefaults__ or {}, f"datasets.{name}.table")
        table = arguments_for(load_dataset, data.table, f"datasets.{name}.table")
        source, arguments = data.source or name, {"allow_missing": bool(data.allow_missing), **table}
        # The shared root is that of the published sets; a table's paths start beside it.
        root = data.root if source in CATALOG else own.root
        if test_only:
            parts = load_dataset(source, root, **arguments)
            listed = sum(origin_of(next(iter(parts.values()))).get("listed", {}).values())
            record = {"dataset": name, "flags": f"--data {source} --split all"}
            loaded = RatedSet(name, {settings.split: Images(name, examples_of(whole(parts)))}, record)
            loaded.listed.update({settings.split: listed} if listed else {})
        else:
            arguments |= {
                "split_index": settings.split_index,
                "splits": data.splits if source in LIQE_SETS else own.splits,
            }
            parts = load_dataset(source, root, protocol=data.protocol, **arguments)
            if UNSPLIT in parts:
                parts = load_dataset(source, root, protocol="70/10/20", **arguments)
            loaded = rated_set(name, parts)
    limits = settings.data.limits | data.limits
    check_known(limits, PARTS, f"datasets.{name}.limits")
    weights: Any = {"share": data.share, "per_epoch": data.images_per_epoch, "detail_share": data.detail_share}
    limited = {part: replace(images.sample(limits.get(part)), **weights) for part, images in loaded.parts.items()}
    return replace(loaded, parts=limited)


def _of_one_type(full: RatedSet, name: str, wanted: str) -> RatedSet:
    """`wanted` is a distortion's name, or the number that it starts with."""
    types = {each.distortion or "" for images in full.parts.values() for each in images.examples}
    kind = next((each for each in sorted(types) if wanted in (each, each.partition(" ")[0])), wanted)
    check_known([kind], sorted(types), f"stream: {name}")
    parts = {
        part: replace(images, name=name, examples=[each for each in images.examples if each.distortion == kind])
        for part, images in full.parts.items()
    }
    return replace(full, name=name, parts={part: images for part, images in parts.items() if images}, listed={})


def load_stream(settings: Settings) -> tuple[list[Task], list[RatedSet]]:
    """The tasks in order, and the sets that are only scored."""
    if not settings.stream:
        raise InputError("stream: names no task")
    later, step = settings.stream[1:], settings.tasks_at_a_time
    entries = [settings.stream[0], *("+".join(later[start : start + step]) for start in range(0, len(later), step))]
    members = [[name.strip() for name in entry.split("+")] for entry in entries]
    names = [name for task in members for name in task]
    if twice := next((name for name in names if [*names, *settings.test_only].count(name) > 1), None):
        raise InputError(f"stream: names {twice} twice")
    computed = {name: data.computed for name, data in settings.datasets.items() if data.computed}
    described = [*CATALOG, *computed, *(n for n, data in settings.datasets.items() if data.source or data.synthetic)]
    check_known(filter(None, (each.of for each in computed.values())), set(described) - set(computed), "computed.of")
    check_known(settings.datasets, described, "datasets (one that is not published needs a source)")
    check_known([*(name.partition(":")[0] for name in names), *settings.test_only], described, "stream")

    full = {name: _load(name, settings, test_only=False) for name in dict.fromkeys(n.partition(":")[0] for n in names)}
    sets, made = {}, [name for name, data in settings.datasets.items() if data.computed or data.synthetic]
    for name in names:
        dataset, _, kind = name.partition(":")
        sets[name] = _of_one_type(full[dataset], name, kind) if kind else full[dataset]
        if absent := {"train", *(() if name in made else [settings.split])} - sets[name].parts.keys():
            raise InputError(f"{name}: has no {min(absent)} images; give it a protocol such as 70/10/20")
    tasks = [Task("+".join(task), [sets[name] for name in task]) for task in members]
    return tasks, [_load(name, settings, test_only=True) for name in settings.test_only]
