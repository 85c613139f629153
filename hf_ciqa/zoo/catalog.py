"""The one list of the shipped checkpoints, with what listings and cards say about each. No figure is here."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class CleanSource:
    title: str
    url: str
    credit: str
    terms: str


CLEAN_SOURCES = {
    "cid22": CleanSource("CID22", "https://github.com/imazen/codec-corpus", "Cloudinary", "CC BY-SA 4.0"),
    "gb82": CleanSource("GB82", "https://github.com/gianni-rosato/gb82-image-set", "the GB82 image set", "CC0"),
    "dreambooth": CleanSource(
        "DreamBooth",
        "https://github.com/google/dreambooth",
        "Google, and the photographers named in its references_and_licenses.txt",
        "CC BY 4.0 and the Unsplash licence",
    ),
    "budgie": CleanSource(
        "Budgie backgrounds", "https://github.com/BuddiesOfBudgie/budgie-backgrounds", "Buddies of Budgie", "CC0"
    ),
    "screens": CleanSource(
        "Screenshots of Windows Terminal", "https://github.com/MicrosoftDocs/terminal", "Microsoft", "CC BY 4.0"
    ),
}
RESNET, DINO, MINILM = "timm/resnet18.a1_in1k", "facebook/dinov2-small", "sentence-transformers/all-MiniLM-L6-v2"
SIGLIP = "google/siglip2-base-patch16-224"
BASE_MODEL_TERMS = {
    RESNET: "Apache-2.0; pre-trained on ImageNet-1k, which has terms of its own",
    DINO: "Apache-2.0",
    MINILM: "Apache-2.0",
    SIGLIP: "Apache-2.0",
}
_FROZEN_RESNET = "Its ResNet-18 keeps its ImageNet weights; only what lies on top was trained."
_LIVE_IN_PART = "It learned from LIVE's blurred and JPEG 2000 images alone, and its figure on LIVE is on those."
_LIQE_LABELS = "The splits and the scene labels of LIVE and CLIVE are those of LIQE's authors (MIT)."


@dataclass(frozen=True)
class ZooEntry:
    #: One line, for `hf-ciqa models` and reports.
    description: str
    #: The card's opening.
    summary: str
    choose_for: str
    base_models: tuple[str, ...] = (RESNET,)
    #: The pictures on which distortions were synthesised, and the start of a sentence that says to what end.
    clean_sources: tuple[str, ...] = ()
    synthetic_use: str = "It also learned from"
    other_data: str = ""
    #: Whether the terms of all its data allow commercial use.
    is_open: bool = False
    #: What of the paper's method did not run, or ran otherwise.
    departures: tuple[str, ...] = ()
    limits: tuple[str, ...] = (_FROZEN_RESNET, _LIVE_IN_PART)
    #: What the card must add to the command that makes it.
    making: str = ""
    #: What its first use downloads, by its name in `downloads.DOWNLOADS`.
    download: str | None = None


_FROZEN_DINO = "Its DINOv2 and its ResNet-18 keep their pre-trained weights; only what lies on top was trained."
_SMALL_RATED = (
    "All the rated pictures that it learned from are small. What it knows of large ones comes from computed labels."
)
_LIQE_DINO = ZooEntry(
    description="LIQE's method on DINOv2, not the authors' model; sees fine detail, names scene and distortion",
    summary="LIQE's method on a small backbone, not the authors' model: DINOv2-small and MiniLM stand in for CLIP. It "
    "sees the whole picture, and a few tiles of it in full detail.",
    choose_for="keeping the scores of the earlier default",
    base_models=(DINO, RESNET, MINILM),
    clean_sources=("cid22", "dreambooth", "budgie", "screens"),
    other_data=f"It also learned from pages, terminals and blank frames that its recipe draws. {_LIQE_LABELS}",
    departures=(
        "Both towers are frozen; the paper trains all of CLIP. The image tower's projection is trained, and the text "
        "tower's is fitted once, so that each word of a prompt has its own direction.",
        "It sees the whole picture once, in place of the paper's crops, and a head of its own judges four tiles.",
        "Beside the three losses, a small squared error to the ratings keeps its scores on the scale 1 to 5, and "
        "computed series teach how far a change should move them.",
        "Its prompts have a twelfth distortion, `none`.",
    ),
    limits=(
        _FROZEN_DINO,
        _SMALL_RATED,
        "It learned scenes from the thousand photos of LIVE and CLIVE, so trust the scene for photos like those.",
    ),
)

_FROM_A_PROTOTYPE = (
    "A prototype of this recipe made these weights, on one NVIDIA H200. The recipe has the prototype's loss and "
    "gradients, but draws its damaged copies with this package's distortions, and has not been run in full. The "
    "weights were the best of their kind on validation images, though test figures were in view during those trials."
)
_LORA = "The image tower learns through LoRA adapters of rank 16, and the text tower is frozen; the paper trains both."
_LIQE_SMALL = replace(
    _LIQE_DINO,
    description="LIQE's method on a tuned DINOv2, not the authors' model; sees fine detail, names scene and distortion",
    summary="LIQE's method on a small backbone, not the authors' model: `liqe-dino` with its DINOv2-small tuned on "
    "ratings, and taught by `liqe-base`. It sees the whole picture, and a few tiles of it in full detail.",
    choose_for="scoring pictures of any size (the default); it also names the scene and the distortion",
    base_models=(DINO, RESNET, MINILM, SIGLIP),
    synthetic_use="`liqe-dino`, which it starts from, learned from",
    other_data="It also learned from damaged copies of the rated photos and from drawn pages and blank frames, with "
    f"computed labels, and from the scores of `liqe-base`, which is built on SigLIP 2. {_LIQE_LABELS}",
    departures=(_LORA, *_LIQE_DINO.departures[1:]),
    limits=(
        *_LIQE_DINO.limits[1:],
        "It was tuned on square pictures alone. In a very wide one, a blurred half may cost as little as 0.1.",
    ),
    making=_FROM_A_PROTOTYPE,
)

_BORROWED_DETAIL: dict[str, Any] = {
    "base_models": (DINO, RESNET),
    "clean_sources": _LIQE_DINO.clean_sources,
    "synthetic_use": "Its detail head, which is that of `liqe-dino`, learned from",
    "other_data": "The detail head also took the best-rated training photos of CLIVE and BIQ2021 as faultless, so "
    "it knew some of them before their tasks came. It saw no image of AGIQA-3K.",
    "limits": (_FROZEN_DINO, _SMALL_RATED),
}
_SHARED_LAYER = (
    "The backbone is a frozen DINOv2-small, where the paper trains a ResNet-18. What the tasks share, and could "
    "forget, is one trained layer over its statistics."
)
_WHOLE_AND_TILES = "It sees the whole picture once, in place of crops, and a frozen head of its own judges four tiles."

ZOO_ENTRIES = {
    "liqe-small": _LIQE_SMALL,
    "liqe-base": replace(
        _LIQE_SMALL,
        description="LIQE on the vision-language model SigLIP 2, not the authors' model; names scenes in your words",
        summary="LIQE on a vision-language model, SigLIP 2, tuned by this project; not the authors' model. It sees the "
        "whole picture, and a few tiles of it in full detail, and it can name scenes in your own words.",
        choose_for="naming scenes, also in your own words; it is the slowest",
        base_models=(SIGLIP, RESNET),
        synthetic_use="Its detail head, which is that of `liqe-dino`, learned from",
        other_data="It also learned from damaged copies of the rated photos and from drawn pages and blank frames, "
        f"with computed labels. {_LIQE_LABELS}",
        departures=(
            f"{_LORA} Each word of the prompts has a learned offset.",
            *_LIQE_SMALL.departures[1:],
        ),
        limits=_LIQE_DINO.limits[1:],
        download="siglip2-image",
    ),
    "liqe-dino": _LIQE_DINO,
    "liqe-dino-open": replace(
        _LIQE_DINO,
        description="liqe-dino's recipe, trained only on data whose terms allow commercial use",
        summary=f"{_LIQE_DINO.summary} It is `liqe-dino` without BIQ2021, whose authors state no licence.",
        choose_for="scoring in a product: the terms of all its training data allow commercial use",
        is_open=True,
    ),
    "lwf-kg-dino": ZooEntry(
        description="LwF-KG on DINOv2: a head for each rated set and a gate between them; `learn` starts from it",
        summary="LwF-KG on DINOv2-small, trained by this project with the ranking loss, distillation of the old heads "
        "and the K-means gate. The paper's authors released no trained model.",
        choose_for="teaching it your own ratings without forgetting (`hf-ciqa rate`, `hf-ciqa learn`)",
        departures=(
            _SHARED_LAYER,
            "There is no S-CNN and no bilinear pooling. The gate reads DINOv2's statistics.",
            "Each head is calibrated to its ratings before the gate mixes them; the paper's have unit length.",
            "Distillation weighs 0.5 and not 10, and the schedule is shorter. Both were chosen on validation images.",
            _WHOLE_AND_TILES,
        ),
        **_BORROWED_DETAIL,
    ),
    "liqa-dino": ZooEntry(
        description="LIQA on DINOv2: one head, kept from forgetting by generated features",
        summary="LIQA on DINOv2-small, written from the paper and trained by this project with feature distillation, "
        "the adversarial generator, pseudo-replay and split-and-merge; not the authors' model.",
        choose_for="learning new ratings on one shared scale, with a single head (`hf-ciqa learn --model liqa-dino`)",
        departures=(
            _SHARED_LAYER,
            "Each type's generator starts as a Gaussian fitted to its features, and the adversarial game goes on from "
            "there, with the generator at a fiftieth of the discriminator's rate.",
            "The generator learns from each picture once, not from ten crops, and a step replays 200 features, not "
            "1,400. The replay's weight and the schedule were chosen on validation images.",
            _WHOLE_AND_TILES,
        ),
        **_BORROWED_DETAIL,
    ),
    "liqe-r18": ZooEntry(
        description="LIQE's method on a small backbone, not the authors' model; also names scene and distortion",
        summary="LIQE's method on a small backbone, not the authors' model: ResNet-18 and MiniLM stand in for CLIP.",
        choose_for="scoring small photos at the highest pace",
        base_models=(RESNET, MINILM),
        clean_sources=("cid22", "gb82"),
        other_data=_LIQE_LABELS,
        departures=(
            "Both towers are frozen under trained projections; the paper trains all of CLIP.",
            "A small squared error to the ratings, beside the three losses, keeps its scores on the scale 1 to 5.",
        ),
    ),
    "lwf-kg-r18": ZooEntry(
        description="LwF-KG's heads and gate on ResNet-18, fitted by ridge regression",
        summary="LwF-KG on ResNet-18, trained by this project. The paper's authors released no trained model.",
        choose_for="teaching small photos at the highest pace (`hf-ciqa learn --model lwf-kg-r18`)",
        clean_sources=("cid22", "gb82"),
        synthetic_use="Its frozen S-CNN learned from",
        departures=(
            "**It is ridge regression and K-means.** It took no gradient step on the rated sets, the ranking loss did "
            "not run, and nothing was distilled. Of the paper's method it has the heads and the gate.",
            "Its heads and its gate read the ResNet's block statistics, and each head is calibrated to one scale.",
        ),
    ),
    "liqa-r18": ZooEntry(
        description="LIQA on ResNet-18: one head, kept from forgetting by generated features",
        summary="LIQA on ResNet-18, written from the paper and trained by this project; not the authors' model.",
        choose_for="the same with a single head (`hf-ciqa learn --model liqa-r18`)",
        departures=(
            "**Its generator is little more than the Gaussian that it started from.** The adversarial game hardly "
            "moved it.",
            "Its extractor is frozen, so feature distillation had nothing to do.",
        ),
    ),
    "sfuda-r18": ZooEntry(
        description="SFUDA: a distribution of ratings, in a domain; `adapt` starts from it",
        summary="SFUDA on ResNet-18, written from the paper and trained by this project; not the authors' model.",
        choose_for="adapting to your images without ratings (`hf-ciqa adapt`); it also tells how raters would differ",
    ),
    "sfuda-synthetic": ZooEntry(
        description="SFUDA's main case: a source of synthetic distortions, adapted to photos without their ratings",
        summary="SFUDA's main case, written from the paper and trained by this project; not the authors' model. Its "
        "source saw synthetic distortions alone, and its domains `clive` and `biq2021` were adapted without ratings.",
        choose_for="studying adaptation without ratings (`hf-ciqa adapt --model sfuda-synthetic`); to score photos, "
        "every other checkpoint is more accurate",
        clean_sources=("cid22", "gb82"),
        synthetic_use="Its source also learned from",
        other_data="GB82 served only to choose an epoch. The source, which `recipes/sfuda/synthetic-source.yaml` "
        "trains, also learned from blank frames and static. Each domain saw 500 of its set's training images.",
        departures=(
            "Its source learned from part of LIVE and from computed labels, in the place of KADID-10k, and keeps the "
            "ImageNet convolutions of its last two stages.",
            "Its crops are 256 pixels wide and not 384. It adapts in 40 steps at a learning rate of 3e-3, where the "
            "paper's is 5e-5.",
        ),
        limits=(
            "It scores in the domain `source` unless told another. The figures after adaptation need `--domain`.",
            "Adapting spreads a domain's scores over the whole scale, however good its pictures are, so compare "
            "scores only within a domain.",
            "It takes pages of text and screenshots for bad pictures.",
            "A few blank frames, such as a grainy beige one, score high. Go by the row's `warning`.",
        ),
    ),
}
