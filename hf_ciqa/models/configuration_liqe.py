"""LIQE's config and prompts."""

from itertools import product
from typing import Any, ClassVar

from .configuration_backbone import BackboneConfig
from .configuration_quality import QualityConfig
from .errors import InputError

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
# Not one of the authors' classes: they count an undamaged picture under `other`.
NO_DISTORTION = "none"


def _prompt(quality: str | None = None, scene: str | None = None, distortion: str | None = None) -> str:
    if not scene and not distortion:
        return f"a photo with {quality} quality"
    subject = f" of a {scene}" if scene else ""
    artifacts = f" with {'no' if distortion == NO_DISTORTION else distortion} artifacts" if distortion else ""
    verdict = f", which is of {quality} quality" if quality else ""
    return f"a photo{subject}{artifacts}{verdict}"


class LiqeConfig(QualityConfig):
    """The defaults are the paper's: CLIP ViT-B/32 and 495 prompts.

    Args:
        embed_dim: the width of the space in which images and prompts are compared.
        vision_cfg: unless `backbone` is given, the image tower as open_clip describes it (`get_model_config`). A timm
            network is named by `timm_model_name`, with its arguments under `timm_model_kwargs`.
        text_cfg: the text tower, likewise; a Hugging Face tower also has its own config under `hf_config`. None where
            the checkpoint holds the prompts' embeddings and no text tower.
        text_encoder: the Hub id of the SigLIP whose text tower wrote the stored prompts, if any. Such a model can
            name scenes in a user's own words, and its output holds the image's `embedding` for that.
        quick_gelu: whether the towers use the approximate GELU of OpenAI's weights.
        image_pooling: `tower` takes the tower's own embedding. `stages` projects the means and spreads after every
            block of a timm ResNet, and `tokens` those of a vision transformer, with its class tokens.
        qualities: the words for the quality levels, worst first.
        scenes: the scene classes; empty leaves that task out of the prompts.
        distortions: the distortion classes, likewise. `none`, if present, is that of a picture with no fault.
        templates: `joint` has a prompt for each quality, scene and distortion together; `separate` for each alone.
        scene_loss: `binary` (Eq. 7) or `softmax` (Eq. 8).
        pair_scale: the difference in score at which one image of a pair is the better with probability Φ(1).
        detail_backbone: the timm ResNet of a head that judges a few tiles at full detail; None for no such head.
        detail_backbone_args: further arguments of `timm.create_model` for it.
        detail_size: the width of that head's layers.

    Example:
        >>> config = LiqeConfig(qualities=["bad", "good"], scenes=[], distortions=["blur", "none"])
        >>> config.prompts()[-1]
        'a photo with no artifacts, which is of good quality'
    """

    model_type = "liqe"
    choices: ClassVar = {
        "image_pooling": ("tower", "stages", "tokens"),
        "templates": ("joint", "separate"),
        "scene_loss": ("binary", "softmax"),
    }

    embed_dim: int = 512
    vision_cfg: dict[str, Any] | None = None
    text_cfg: dict[str, Any] | None = None
    text_encoder: str | None = None
    quick_gelu: bool = True
    image_pooling: str = "tower"
    qualities: list[str] | tuple[str, ...] = QUALITIES
    scenes: list[str] | tuple[str, ...] = SCENES
    distortions: list[str] | tuple[str, ...] = DISTORTIONS
    templates: str = "joint"
    scene_loss: str = "binary"
    pair_scale: float = 2**0.5
    detail_backbone: str | None = None
    detail_backbone_args: dict[str, Any] | None = None
    detail_size: int = 128

    def __post_init__(self, **kwargs: Any) -> None:
        if self.backbone is None:
            self.vision_cfg = self.vision_cfg or {"image_size": 224, "layers": 12, "width": 768, "patch_size": 32}
        super().__post_init__(**kwargs)

    def _released_backbone(self) -> BackboneConfig:
        tower = self.vision_cfg or {}
        if "timm_model_name" not in tower:
            raise InputError(f"config.json: image_pooling {self.image_pooling!r} needs a `backbone`")
        arguments = {"drop_path_rate": tower.get("timm_drop_path"), **(tower.get("timm_model_kwargs") or {})}
        return BackboneConfig(tower["timm_model_name"], arguments)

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
