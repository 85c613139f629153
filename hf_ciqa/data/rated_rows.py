"""Rated images as plain rows, between the readers and `datasets`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..models.errors import InputError

if TYPE_CHECKING:
    from datasets import Dataset

PARTS = ("train", "validation", "test")
UNSPLIT = "unsplit"
PART_SPELLINGS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("validation", "val", "valid", "dev"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}


@dataclass(slots=True)
class Row:
    """One rated image. `raw_score` and `raw_std` are on the source's own scale; `path` is None until it is found."""

    name: str
    raw_score: float
    raw_std: float | None = None
    reference: str | None = None
    distortion: str | None = None
    scenes: tuple[str, ...] = ()
    part: str | None = None
    path: str | None = None
    #: In place of a path: its index in the dataset that holds the image.
    position: int | None = None

    @property
    def found(self) -> bool:
        return self.path is not None or self.position is not None


@dataclass(frozen=True)
class Scale:
    """The raw values that become 1 and 5. For a DMOS, `worst` is the larger."""

    worst: float
    best: float

    def score(self, raw: float) -> float:
        return 1 + 4 * ((raw - self.worst) / (self.best - self.worst))

    def std(self, raw: float | None) -> float | None:
        return None if raw is None else 4 * (raw / abs(self.best - self.worst))


@dataclass
class Listing:
    """Everything that a label file lists, found on disk or not."""

    rows: list[Row]
    scale: Scale
    notes: list[str] = field(default_factory=list)
    missing_advice: str | None = None
    #: The columns that a dataset already holds, the images among them.
    stored: "Dataset | None" = None


@dataclass
class Source:
    #: The catalogue's name, a file's name or a Hub id: what a checkpoint may record.
    name: str
    #: How messages name it.
    where: str
    listing: Listing
    #: The flags that say how to read it.
    flags: list[str] = field(default_factory=list)
    #: True only where a published set's own label files were read.
    published: bool = False
    #: What `load_dataset` noted, if it made this data before.
    origin: dict[str, Any] = field(default_factory=dict)

    def require_images(self, allow_missing: bool) -> None:
        rows = self.listing.rows
        missing = [row.name for row in rows if not row.found]
        if missing and (not allow_missing or len(missing) == len(rows)):
            examples = ", ".join(map(repr, missing[:3])) + (", ..." if len(missing) > 3 else "")
            remedy = "check --root" if len(missing) == len(rows) else "--allow-missing continues without them"
            advice = "; ".join(filter(None, [self.listing.missing_advice, remedy]))
            count = f"{len(missing):,} of {len(rows):,}"
            raise InputError(f"{self.where}: {count} images are missing ({examples}); {advice}")
