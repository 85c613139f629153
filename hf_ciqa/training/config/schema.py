"""Every field of a recipe's YAML file, with its default."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class SyntheticSettings:
    """Distortion series of pristine photos; see `data.synthetic.series`."""

    photos: dict[str, str] = field(default_factory=dict)  # a folder for each part, from the data root
    ladders: dict[str, int] = field(default_factory=dict)  # how many series in each part; else every combination
    distortions: list[str] = field(default_factory=list)
    levels: int = 5
    labels: str = "order"  # the `order` along a series, which starts clean, or `computed` by a full-reference metric
    side: int | None = None


@dataclass
class ComputedSettings:
    """Series of variants of pictures, labelled by a full-reference metric; see `data.synthetic.variants`."""

    series: str = "photo"  # how a series is made of its picture
    photos: dict[str, list[str]] = field(default_factory=dict)  # for each part, patterns of files from the data root
    drawings: list[str] = field(default_factory=list)  # kinds of drawn pictures, in place of photos
    of: str | None = None  # a rated set whose pictures are used too, each with its own rating
    best: float = 1.0  # the share of that set that is used, from its highest rating down
    rating: float = 4.3  # of an undamaged photo or drawing that has none
    anchor: float = 0.0  # the weight of the squared error to that rating; else only changes of score are learned
    counts: dict[str, int] = field(default_factory=dict)  # how many series in each part
    copies: int = 0  # variants in a series, after its first
    distortions: list[str] = field(default_factory=list)  # one that is listed twice is drawn twice as often


@dataclass
class DataSettings:
    """One set. `root` to `allow_missing` are those of `load_dataset`, and default to the values under `data`."""

    source: str | None = None  # defaults to the set's name
    root: str | None = None
    protocol: str | None = None
    splits: str | None = None
    allow_missing: bool | None = None
    table: dict[str, Any] = field(default_factory=dict)  # further arguments of `load_dataset`
    synthetic: SyntheticSettings | None = None
    computed: ComputedSettings | None = None
    share: float | None = None  # of a batch that joins sets; else in proportion to their sizes
    detail_share: float = 0.0  # of a batch of the `detail` phase; with a `share` of 0 the set serves that phase alone
    images_per_epoch: int | None = None  # else its size
    limits: dict[str, int] = field(default_factory=dict)  # use at most so many images of a part


@dataclass
class PhaseSettings:
    epochs: int = 1
    steps_per_epoch: int | None = None  # else one pass over the task's images
    batch_size: int = 32  # images, over all processes
    accumulation: int = 1  # batches to a step
    optimizer: str = "adam"
    learning_rate: float = 1e-4
    backbone_learning_rate: float | None = None
    betas: list[float] = field(default_factory=lambda: [0.9, 0.999])
    weight_decay: float = 0.0
    max_grad_norm: float | None = None  # longer gradients are scaled down to this norm
    schedule: str = "constant"
    period: int = 3  # epochs to a tenfold drop (`step`), or to half a wave (`cosine`)
    frozen: list[str] = field(default_factory=list)  # modules, by name, that do not learn
    cached: bool = False  # freeze the backbones, and learn from each image's features as scored, computed once
    dropout: float = 0.0  # of the pooled features
    batch_norm: str = "update"  # whether running statistics follow the batches
    select: str = "best"  # the epoch that is kept: `best` on validation, the `last`, or that of the `lowest_loss`
    select_from: int = 0  # the first epoch that may be kept; 0 is the state before any step
    later: dict[str, Any] = field(default_factory=dict)  # fields that differ after the first task


@dataclass
class Weights:
    """What a new model starts from. What is not named is random."""

    backbone: str | None = None  # a timm ResNet or ViT, or a DINOv2 or SigLIP 2 on the Hub
    detail_backbone: str | None = None  # a timm name
    detail_head: str | None = None  # a LIQE checkpoint whose detail head is taken
    scnn: str | None = None  # a folder from `recipes/scnn` or `hf-ciqa convert scnn`
    clip: str | None = None  # open_clip's `architecture/tag`, such as ViT-B-32-quickgelu/openai
    text: str | None = None  # a Hugging Face text encoder


@dataclass
class Settings:
    start: str | None = None  # a checkpoint to go on from, in place of `weights` and most of `model`
    model: dict[str, Any] = field(default_factory=dict)  # fields of the method's config
    processor: dict[str, Any] = field(default_factory=dict)  # arguments of QualityImageProcessor
    weights: Weights = field(default_factory=Weights)
    method: dict[str, Any] = field(default_factory=dict)  # the fields of its class in `methods`
    strategy: str = "fine_tune"  # a file in `strategies`
    options: dict[str, dict[str, Any]] = field(default_factory=dict)  # the fields of a strategy, under its name
    phases: dict[str, PhaseSettings] = field(default_factory=dict)
    crop_size: int | None = None  # in training; else the processor's
    crops_per_image: int = 1

    data: DataSettings = field(default_factory=DataSettings)
    datasets: dict[str, DataSettings] = field(default_factory=dict)
    stream: list[str] = field(default_factory=list)  # tasks: `a`, several sets as `a+b`, one distortion as `a:type`
    tasks_at_a_time: int = 1  # joins the tasks after the first
    test_only: list[str] = field(default_factory=list)  # sets that are scored whole at the end
    split_index: int = 1

    split: str = "test"  # the part that is reported
    readouts: list[str] = field(default_factory=list)  # ways to score that are reported beside the model's own
    score_after: str = "each"  # score after `each` task, or only after the `last`
    score_future: bool = False  # also the tasks that are yet to be learned
    logistic: int = 4

    seed: int = 0
    repeats: int = 1  # how many times the run is repeated, each time with the next seed
    resplit: bool = True  # whether each repeat also takes the next split
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)  # named changes, each run in its own folder
    only: list[str] = field(default_factory=list)  # the variants to run; all of them if empty

    precision: str = "auto"  # `auto` takes that of `accelerate launch`, and without it the device's fastest
    half: bool = False  # store weights in float16
    deterministic: bool = False  # on a GPU, use only algorithms that give the same result every time
    workers: int = 0  # on a CPU, threads that prepare batches ahead; a GPU is fed by all cores
    feature_cache: str | None = None  # a folder that keeps frozen features between runs
    save_seconds: float = 120
    trackers: list[str] = field(default_factory=list)  # Accelerate's, such as tensorboard


CHOICES: dict[str, tuple[Any, ...]] = {
    "labels": ("order", "computed"),
    "optimizer": ("adam", "adamw", "sgd"),
    "schedule": ("constant", "step", "cosine", "one_cycle", "warmup_cosine"),
    "batch_norm": ("update", "first_epoch", "frozen"),
    "select": ("best", "last", "lowest_loss"),
    "split": ("test", "validation"),
    "score_after": ("each", "last"),
    "logistic": (4, 5),
    "precision": ("auto", "no", "bf16", "fp16"),
}
AT_LEAST: dict[str, float] = {
    **dict.fromkeys(("steps_per_epoch", "batch_size", "accumulation", "period", "crop_size", "crops_per_image"), 1),
    **dict.fromkeys(("tasks_at_a_time", "split_index", "repeats", "side", "images_per_epoch"), 1),
    **dict.fromkeys(("epochs", "learning_rate", "backbone_learning_rate", "weight_decay", "dropout", "share"), 0),
    "max_grad_norm": 0,
    **dict.fromkeys(("seed", "workers", "select_from", "levels", "copies", "best", "anchor", "detail_share"), 0),
}
# These change no weight and no figure beyond rounding, so a run may resume with other values.
INCIDENTAL = ("deterministic", "workers", "feature_cache", "save_seconds", "trackers", "only")
