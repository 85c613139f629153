"""LwF-KG's config."""

from typing import Any, ClassVar

from .configuration_quality import QualityConfig
from .errors import InputError
from .scnn import SCNN_WIDTHS


class LwfKgConfig(QualityConfig):
    """The defaults are the paper's.

    - `pooling`: ResNet ⊗ S-CNN (`two_stream`), ResNet with itself (`bilinear`), or its `average` (Table 9).
      `square_root` takes the root of the pooled feature before it is normalised, as DB-CNN does.
      `stage_statistics` (ours) lets the heads also see the means and spreads of every ResNet block.
    - `gate`: the nearest of `num_centroids` (`kmeans`), the task's `mean`, or an `autoencoder` (Table 7).
    - `gate_features`: the S-CNN's last means, a frozen pre-trained `resnet`'s (Table 8), or two of ours: the
      logarithms of every S-CNN stage's means and spreads (`scnn_stages`), and the heads' `statistics`, which suit a
      ResNet that moves little.
    - `head_scaling`: heads of `unit` length, as in the authors' code, or `calibrated` to the scale 1 to 5 (ours).
    - `readout`: the `gate`'s mixture, the `latest` head, or half of each (`blend`, for iCaRL-v2).
    - `score_map`: (a, b), a > 0, in `scores` = 1 + 4·sigmoid(a·`raw_scores` + b).
    """

    model_type = "lwf_kg"
    choices: ClassVar = {
        "pooling": ("two_stream", "bilinear", "average"),
        "gate": ("kmeans", "mean", "autoencoder"),
        "gate_features": ("scnn", "scnn_stages", "resnet", "statistics"),
        "head_scaling": ("unit", "calibrated"),
        "readout": ("gate", "latest", "blend"),
    }

    backbone_name: str = "resnet18"
    backbone_args: dict[str, Any] | None = None
    scnn_widths: list[int] | tuple[int, ...] = SCNN_WIDTHS
    tasks: list[str] | tuple[str, ...] = ("default",)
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
        if self.gate_features == "statistics" and not self.stage_statistics:
            raise InputError("config.json: gate_features is 'statistics', which needs stage_statistics")
