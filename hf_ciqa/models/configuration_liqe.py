"""LIQE's config and prompts."""

from itertools import product
from typing import Any, ClassVar

from .configuration_quality import QualityConfig

# The authors' exact spellings: their weights mean nothing with others.
QUALITIES = ("bad", "poor", "fair", "good", "perfect")
SCENES = ("animal", "cityscape", "human", "indoor", "landscape", "night", "plant", "still_life", "others")
DISTORTIONS = (
    "jpeg2000 compression",
    "jpeg compression",
    "noise",
    "blur",
    "color",
    "contrast",
    "overexposure",
    "underexposure",
    "spatial",
    "quantization",
    "other",
)


def _prompt(quality: str | None = None, scene: str | None = None, distortion: str | None = None) -> str:
    if not scene and not distortion:
        return f"a photo with {quality} quality"
    subject = f" of a {scene}" if scene else ""
    artifacts = f" with {distortion} artifacts" if distortion else ""
    verdict = f", which is of {quality} quality" if quality else ""
    return f"a photo{subject}{artifacts}{verdict}"


class LiqeConfig(QualityConfig):
    """The defaults are the paper's: CLIP ViT-B/32 and 495 prompts.

    `vision_cfg` and `text_cfg` are open_clip's (`open_clip.get_model_config`); a Hugging Face text tower also has its
    own config under `text_cfg["hf_config"]`. `text_cfg` is None where the checkpoint holds no text tower.
    `image_pooling="stages"` projects every block's means and spreads of a timm ResNet. An empty `scenes` or
    `distortions` leaves that task out of the prompts. `templates="separate"` gives each task its own prompts.
    """

    model_type = "liqe"
    choices: ClassVar = {
        "image_pooling": ("tower", "stages"),
        "templates": ("joint", "separate"),
        "scene_loss": ("binary", "softmax"),
    }

    embed_dim: int = 512
    vision_cfg: dict[str, Any] | None = None
    text_cfg: dict[str, Any] | None = None
    quick_gelu: bool = True
    image_pooling: str = "tower"
    qualities: list[str] | tuple[str, ...] = QUALITIES
    scenes: list[str] | tuple[str, ...] = SCENES
    distortions: list[str] | tuple[str, ...] = DISTORTIONS
    templates: str = "joint"
    scene_loss: str = "binary"
    pair_scale: float = 2**0.5

    def __post_init__(self, **kwargs: Any) -> None:
        self.vision_cfg = self.vision_cfg or {"image_size": 224, "layers": 12, "width": 768, "patch_size": 32}
        super().__post_init__(**kwargs)

    def prompts(self) -> list[str]:
        """Joint prompts run through qualities slowest and distortions fastest; separate ones follow task by task."""
        if self.templates == "separate":
            return [
                *(_prompt(quality=name) for name in self.qualities),
                *(_prompt(scene=name) for name in self.scenes),
                *(_prompt(distortion=name) for name in self.distortions),
            ]
        scenes, distortions = self.scenes or [""], self.distortions or [""]
        return [_prompt(*words) for words in product(self.qualities, scenes, distortions)]
