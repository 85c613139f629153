"""Sets of variants of pictures, whose labels are computed and not rated."""

import math
import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.rated_rows import PARTS
from ...data.synthetic.distortions import DISTORTIONS
from ...data.synthetic.drawings import DRAWINGS
from ...data.synthetic.variants import SERIES, Drawing
from ...models.configuration_liqe import NO_DISTORTION
from ...models.errors import InputError
from ..config.parsing import check_known
from ..config.schema import ComputedSettings
from .examples import Example, Images

# The kinds of drawing that have no content, and the distortion that each is labelled with.
_EMPTY = {"blank": "other", "static": "noise"}
_ALL_LOST = 0.95


def _alternatives(pattern: str) -> list[str]:
    """`a{b,c}` is `ab` and `ac`, as in a shell."""
    found = re.fullmatch(r"(.*?)\{(.*?)\}(.*)", pattern)
    return [found[1] + each + found[3] for each in found[2].split(",")] if found else [pattern]


def _photos(patterns: list[str], root: Path, rating: float) -> list[Example]:
    photos = []
    for pattern in patterns:
        if not (files := sorted(file for each in _alternatives(pattern) for file in root.glob(each))):
            raise InputError(f"{root / pattern}: matches no file")
        photos += [Example(str(file), file.name, rating, distortion=NO_DISTORTION) for file in files]
    return photos


def _drawing(name: str, seed: int, rating: float) -> Example:
    source: Any = Drawing(name, seed)
    drawing = Example(source, f"{name} {seed}", rating, math.nan, NO_DISTORTION, ("others",))
    return replace(drawing, distortion=_EMPTY[name], damage=_ALL_LOST) if name in _EMPTY else drawing


def computed_parts(name: str, settings: ComputedSettings, root: Path, rated: dict[str, Images]) -> dict[str, Images]:
    """`rated` holds the parts of the set that `settings.of` names. A larger count only adds series to a smaller."""
    where = f"datasets.{name}.computed"
    check_known([*settings.photos, *settings.counts], PARTS, where)
    check_known([settings.series], SERIES, f"{where}.series")
    check_known(settings.distortions, DISTORTIONS, f"{where}.distortions")
    check_known(settings.drawings, DRAWINGS, f"{where}.drawings")
    if settings.copies and not settings.distortions:
        raise InputError(f"{where}.distortions: names none, so `copies` must be 0")
    parts = {}
    for part, count in settings.counts.items():
        seed = zlib.crc32(f"{name} {part}".encode())
        origins = _photos(settings.photos.get(part, []), root, settings.rating)
        origins += rated[part].best(settings.best).examples if part in rated else []
        if not origins and not settings.drawings:
            raise InputError(f"{where}: has no photos, drawings or rated set to make its {part} part of")
        order, examples = np.random.default_rng(seed).permutation(len(origins)), []
        for number in range(count):
            if settings.drawings:
                origin = _drawing(settings.drawings[number % len(settings.drawings)], seed + number, settings.rating)
            else:
                origin = origins[order[number % len(origins)]]
            rng, source = np.random.default_rng((seed, number)), origin.source
            series = SERIES[settings.series](source, settings.distortions, settings.copies, rng)  # type: ignore[arg-type]
            # A rated photo that stands alone is compared with the others of its set.
            group = "" if settings.of and len(series) == 1 else str(number)
            examples += [replace(origin, source=variant, group=group) for variant in series]
        parts[part] = Images(name, examples)
    return parts
