"""What cards say about each shipped checkpoint. No figure is here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ZooEntry:
    summary: str
    choose_for: str
    base_models: tuple[str, ...] = ("timm/resnet18.a1_in1k",)
    #: Whether distortions were also synthesised on pristine photos, and to what end.
    synthetic_use: str = ""


ZOO_ENTRIES = {
    "liqe-r18": ZooEntry(
        summary="LIQE's method on a small backbone, not the authors' model: ResNet-18 and MiniLM stand in for CLIP.",
        choose_for="scoring photos (the default); it also names the scene and the distortion",
        base_models=("timm/resnet18.a1_in1k", "sentence-transformers/all-MiniLM-L6-v2"),
        synthetic_use="It also learned from",
    ),
    "lwf-kg-r18": ZooEntry(
        summary="LwF-KG on ResNet-18, trained by this project. The paper's authors released no trained model.",
        choose_for="teaching it your own ratings without forgetting (`hf-ciqa learn`)",
        synthetic_use="Its frozen S-CNN learned from",
    ),
    "liqa-r18": ZooEntry(
        summary="LIQA on ResNet-18, written from the paper and trained by this project; not the authors' model.",
        choose_for="learning new ratings on one shared scale, with a single head (`hf-ciqa learn --model liqa-r18`)",
    ),
    "sfuda-r18": ZooEntry(
        summary="SFUDA on ResNet-18, written from the paper and trained by this project; not the authors' model.",
        choose_for="adapting to your images without ratings (`hf-ciqa adapt`); it also tells how raters would differ",
    ),
}
