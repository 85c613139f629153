"""Rated images as plain rows, between the readers and `datasets`."""

from dataclasses import dataclass, field

PARTS = ("train", "validation", "test")
UNSPLIT = "unsplit"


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


@dataclass(frozen=True)
class Scale:
    """The raw values that become 1 and 5. For a DMOS, `worst` is the larger."""

    worst: float
    best: float

    def score(self, raw: float) -> float:
        return 1 + 4 * ((raw - self.worst) / (self.best - self.worst))

    def spread(self, raw: float | None) -> float | None:
        return None if raw is None else 4 * (raw / abs(self.best - self.worst))


@dataclass
class Listing:
    """Everything that a label file lists, found on disk or not."""

    rows: list[Row]
    scale: Scale
    notes: list[str] = field(default_factory=list)
