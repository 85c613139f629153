"""What a column's heading says of its role."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from .cells import as_text
from .options import TableOptions

# For each role, the usual headings, and then those that count only where no usual one is present.
HEADINGS = {
    "image": (
        "image file filename path distimg distname img imagename imgname imagepath imgpath imagefile filepath",
        "name photo picture",
        "imageid imgid stimulus",
    ),
    "score": (
        "score mos dmos rating",
        "quality qualityscore meanscore meanrating meanopinionscore scores ratings",
        "mosmean dmosmean scoremean ratingmean",
    ),
    "std": ("std sd stdev stddev standarddeviation mosstd dmosstd scorestd ratingstd",),
    "reference": ("reference ref refimg refname refimage referenceimage", "prompt"),
    "split": ("split",),
    "distortion": ("distortion distortiontype disttype",),
    "scenes": ("scenes",),
}
_PERSON = (
    "(?:rater|subject|subj|observer|obs|participant|annotator|judge|worker|viewer|reviewer|assessor|evaluator|grader"
    "|expert|user|person)s?"
)
_SCORE = "(?:rating|score|grade|vote|quality|d?mos)s?"
# A rater's heading, as words: "rater 2", "s 02", "rating 2", "2", "observer b score", "rating y", or "rating" alone.
_RATERS_HEADING = [
    re.compile(rf"((?:{_SCORE} ?)?(?:{_PERSON} ?){{0,2}}(?:[rsp] )?)(\d{{1,6}})( {_SCORE})?"),
    re.compile(rf"((?:{_SCORE} ?)?{_PERSON} ?)([a-z])( {_SCORE})?"),
    re.compile(rf"({_SCORE})(?: ([abcxy]))?()"),
]
_RANGE = re.compile(r"[(\[]\s*(\d+)\s*(?:-|–|to|\.\.+)\s*(\d+)\s*[)\]]")


def plain(heading: str) -> str:
    """A heading without case, spacing, punctuation or a range in brackets: "MOS (1-5)" is "mos"."""
    return re.sub(r"[(\[][^)\]]*\d[^)\]]*[)\]]|[\W_]", "", heading.casefold())


def stated_range(heading: str) -> tuple[float, float] | None:
    found = _RANGE.search(heading)
    return (float(found[1]), float(found[2])) if found else None


def listed(names: Iterable[str | None]) -> str:
    """Headings or titles for a message."""
    filled = [name for name in names if name]
    return ", ".join(repr(name[:40]) for name in filled[:12]) + (", ..." if len(filled) > 12 else "") or "none"


def candidates(role: str, headings: Sequence[str], options: TableOptions) -> list[int]:
    """The positions of the columns that could play a role."""
    if (named := options.named(role)) is not None:
        return _called(named, headings)
    taken = {plain(options.named(other) or "") for other in HEADINGS}
    usual = [set(tier.split()) - taken for tier in HEADINGS[role]]
    tiers = ([n for n, text in enumerate(headings) if plain(text) in tier] for tier in usual)
    return next(filter(None, tiers), [])


def _called(name: str, headings: Sequence[str]) -> list[int]:
    spellings: Any = (as_text, str.casefold, plain)
    tiers = ([n for n, text in enumerate(headings) if text and same(text) == same(name)] for same in spellings)
    return next(filter(None, tiers), [])


def named_raters(patterns: str, headings: Sequence[str]) -> dict[str, list[int]]:
    """The positions that each item of --rater-columns means: a heading, a pattern such as r*, or a run such as 2-9."""

    def matching(pattern: str) -> list[int]:
        if "*" in pattern:
            return [n for n, text in enumerate(headings) if text and fnmatchcase(text.casefold(), pattern.casefold())]
        if run := re.fullmatch(r"(\d+)-(\d+)", pattern):
            return [
                n for n, text in enumerate(headings) if text.isdecimal() and int(run[1]) <= int(text) <= int(run[2])
            ]
        return _called(pattern, headings)

    return {pattern: matching(pattern) for pattern in filter(None, map(str.strip, patterns.split(",")))}


def rater_column(headings: Sequence[str]) -> int | None:
    """The column that says whose rating a row is."""
    return next((n for n, text in enumerate(headings) if re.fullmatch(f"{_PERSON}(id|name|no)?", plain(text))), None)


@dataclass
class Family:
    """Columns whose headings differ only in a number or a letter, as those of raters do."""

    stem: str
    #: By position: the number or letter, which is empty for a heading that has none.
    labels: dict[int, str] = field(default_factory=dict)

    @property
    def names_people(self) -> bool:
        return bool(re.search(rf"{_PERSON}|\br\b", self.stem))

    @property
    def names_scores(self) -> bool:
        return bool(re.search(_SCORE, self.stem))

    @property
    def numbers(self) -> list[int]:
        return sorted(int(label) for label in self.labels.values() if label.isdecimal())


def families(headings: Sequence[str]) -> list[Family]:
    found: dict[tuple[str, object], Family] = {}
    for position, heading in enumerate(headings):
        # Polars numbers a repeated heading as rating_duplicated_0.
        text = _RANGE.sub("", heading.casefold()).replace("_duplicated", "")
        words = " ".join(re.findall(r"[^\W\d_]+|\d+", text))
        if match := next(filter(None, (pattern.fullmatch(words) for pattern in _RATERS_HEADING)), None):
            stem = match[1].strip() + (match[3] or "")
            if stem or text.isdecimal():
                found.setdefault((stem, stated_range(heading)), Family(stem)).labels[position] = match[2] or ""
    # Raters are numbered from 0, 1 or 2. The numbers in score_100 and p_95 mean something else.
    return [
        family
        for family in found.values()
        if len(family.labels) > 1 and (family.names_people or min(family.numbers, default=0) <= 2)
    ]
