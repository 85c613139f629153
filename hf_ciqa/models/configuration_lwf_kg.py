"""LwF-KG's config."""

from typing import Any, ClassVar

from .configuration_continual import ContinualConfig
from .errors import InputError
from .scnn import SCNN_WIDTHS


class LwfKgConfig(ContinualConfig):
    """The defaults are the paper's, and the tables named here are its own. See also `ContinualConfig`.

    Args:
        scnn_widths: the channels of the nine convolutions of the S-CNN, the frozen stream that knows distortions.
        tasks: the names of the tasks, in the order of learning. Each has a head and a gate.
        num_taught_tasks: how many of the last tasks `learn` added (ours). The gate and `readout` weigh the other
            heads, and each of these then takes the share of a picture that its own classifier gives it.
        single_head: whether all tasks share one head, as in the single-head baselines.
        pooling: ResNet ⊗ S-CNN (`two_stream`), ResNet with itself (`bilinear`), or its `average` (Table 9).
            `tokens` (ours) has no S-CNN, and its gate always sees the backbone's statistics.
        square_root: whether to take the root of the pooled feature before it is normalised, as DB-CNN does.
        stage_statistics: whether the heads also see the means and spreads of every ResNet block (ours).
        gate: how far an image is from a task: from the nearest of its centroids (`kmeans`), from its `mean`, or by the
            error of its `autoencoder` (Table 7).
        gate_features: what the gate sees: the `scnn`'s last means, a frozen pre-trained `resnet`'s (Table 8), or two
            of ours: the logarithms of every S-CNN stage's means and spreads (`scnn_stages`), and the heads'
            `statistics`, which need `stage_statistics` and suit a ResNet that moves little.
        num_centroids: of each task, for `kmeans`.
        gate_temperature: τ in the heads' weights, softmax(−τ·distance). The higher, the more the nearest task decides.
        head_scaling: heads of `unit` length, as in the authors' code, or `calibrated` to the scale 1 to 5 (ours).
        readout: the `gate`'s mixture of the heads, the `latest` head, or half of each (`blend`, for iCaRL-v2).
        score_map: (a, b), a > 0, in `scores` = 1 + 4·sigmoid(a·`raw_scores` + b). Training sets it.
        pair_scale: the difference in a head's output at which one image of a pair is the better with probability Φ(1).

    Example:
        >>> from hf_ciqa import LwfKgConfig, LwfKgModel
        >>> model = LwfKgModel(LwfKgConfig(tasks=["live", "csiq"], num_centroids=8))  # with random weights
        >>> len(model.heads), model.gates[0].centroids.shape
        (2, torch.Size([8, 128]))
    """

    model_type = "lwf_kg"
    choices: ClassVar = {
        "pooling": ("two_stream", "bilinear", "average", "tokens"),
        "gate": ("kmeans", "mean", "autoencoder"),
        "gate_features": ("scnn", "scnn_stages", "resnet", "statistics"),
        "head_scaling": ("unit", "calibrated"),
        "readout": ("gate", "latest", "blend"),
    }

    scnn_widths: list[int] | tuple[int, ...] = SCNN_WIDTHS
    tasks: list[str] | tuple[str, ...] = ("default",)
    num_taught_tasks: int = 0
    single_head: bool = False
    pooling: str = "two_stream"
    square_root: bool = False
    stage_statistics: bool = False
    gate: str = "kmeans"
    gate_features: str = "scnn"
    num_centroids: int = 128
    gate_temperature: float = 32.0
    head_scaling: str = "unit"
    readout: str = "gate"
    score_map: list[float] | tuple[float, ...] = (1.0, 0.0)
    pair_scale: float = 2**0.5

    def __post_init__(self, **kwargs: Any) -> None:
        super().__post_init__(**kwargs)
        if self.pooling == "tokens" and (self.stage_statistics or self.gate_features != "scnn"):
            raise InputError("config.json: stage_statistics and gate_features are not for the pooling 'tokens'")
        most = 0 if self.single_head else max(len(self.tasks) - 1, 0)
        if not 0 <= self.num_taught_tasks <= most:
            raise InputError(f"config.json: num_taught_tasks must be from 0 to {most}, not {self.num_taught_tasks}")
        if self.gate_features == "statistics" and not self.stage_statistics:
            raise InputError("config.json: gate_features is 'statistics', which needs stage_statistics")
