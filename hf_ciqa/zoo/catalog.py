"""The one list of the shipped checkpoints, with what listings and cards say about each. No figure is here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ZooEntry:
    #: One line, for `hf-ciqa models` and reports.
    description: str
    #: The card's opening.
    summary: str
    choose_for: str
    base_models: tuple[str, ...] = ("timm/resnet18.a1_in1k",)
    #: Whether distortions were also synthesised on pristine photos, and to what end.
    synthetic_use: str = ""


ZOO_ENTRIES = {
    "liqe-r18": ZooEntry(
        description="LIQE's method on a small backbone, not the authors' model; also names scene and distortion",
        summary="LIQE's method on a small backbone, not the authors' model: ResNet-18 and MiniLM stand in for CLIP.",
        choose_for="scoring photos (the default); it also names the scene and the distortion",
        base_models=("timm/resnet18.a1_in1k", "sentence-transformers/all-MiniLM-L6-v2"),
        synthetic_use="It also learned from",
    ),
    "lwf-kg-r18": ZooEntry(
        description="LwF-KG: a head for each rated set and a gate between them; `learn` starts from it",
        summary="LwF-KG on ResNet-18, trained by this project. The paper's authors released no trained model.",
        choose_for="teaching it your own ratings without forgetting (`hf-ciqa learn`)",
        synthetic_use="Its frozen S-CNN learned from",
    ),
    "liqa-r18": ZooEntry(
        description="LIQA: one head, kept from forgetting by generated features",
        summary="LIQA on ResNet-18, written from the paper and trained by this project; not the authors' model.",
        choose_for="learning new ratings on one shared scale, with a single head (`hf-ciqa learn --model liqa-r18`)",
    ),
    "sfuda-r18": ZooEntry(
        description="SFUDA: a distribution of ratings, in a domain; `adapt` starts from it",
        summary="SFUDA on ResNet-18, written from the paper and trained by this project; not the authors' model.",
        choose_for="adapting to your images without ratings (`hf-ciqa adapt`); it also tells how raters would differ",
    ),
}
