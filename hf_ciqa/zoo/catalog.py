"""The one list of the shipped checkpoints, with what listings and cards say about each."""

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
_FROZEN_RESNET = "The ResNet-18 keeps its ImageNet weights. Only the layers on top of it were trained."
_LIVE_IN_PART = "Of LIVE, only the blurred and JPEG 2000 images were used, both for training and for testing."
_LIQE_LABELS = "The splits and the scene labels of LIVE and CLIVE are those of LIQE's authors (MIT)."


@dataclass(frozen=True)
class ZooEntry:
    #: One line, for `list_models`, the demo and reports.
    description: str
    #: The first paragraph of the card.
    summary: str
    #: Completes "Use it to" in the tables that compare checkpoints.
    use: str
    base_models: tuple[str, ...] = (RESNET,)
    #: The images on which distortions were synthesised, and the start of the sentence that introduces them.
    clean_sources: tuple[str, ...] = ()
    synthetic_use: str = "The model was also trained on"
    other_data: str = ""
    #: Whether the terms of all its training data allow commercial use.
    is_open: bool = False
    #: How its training differed from the paper's method.
    departures: tuple[str, ...] = ()
    limits: tuple[str, ...] = (_FROZEN_RESNET, _LIVE_IN_PART)
    #: What the card says after the training command.
    training_note: str = ""
    #: What its first use downloads, as a key of `downloads.DOWNLOADS`.
    download: str | None = None


_FROZEN_DINO = "DINOv2 and the ResNet-18 keep their pre-trained weights. Only the layers on top of them were trained."
_SMALL_RATED = (
    "All the rated training images are small. For large images, the model was trained only on computed labels, which "
    "come from a formula and not from people."
)
_LIQE_DINO = ZooEntry(
    description="LIQE's method on DINOv2, not the authors' model; also names the scene and the distortion",
    summary="This is LIQE's method on a small backbone, not the authors' model: DINOv2-small and MiniLM replace CLIP's "
    "image and text encoders.",
    use="reproduce the earlier default's scores",
    base_models=(DINO, RESNET, MINILM),
    clean_sources=("cid22", "dreambooth", "budgie", "screens"),
    other_data=f"The recipe also generates pages of text, terminals and blank frames to train on. {_LIQE_LABELS}",
    departures=(
        "Both encoders are frozen, whereas the paper trains all of CLIP. The image projection is trained. The text "
        "projection is fitted once before training, so that each word of the prompts has its own direction in the "
        "embedding space.",
        "The model reads one resized copy of the whole image instead of the paper's crops, and adds a detail head.",
        "Two losses are added to the paper's three. A small squared error against the ratings keeps scores between 1 "
        "and 5, and computed labels set how much a given distortion should lower the score.",
        "The prompts have a twelfth distortion, `none`.",
    ),
    limits=(
        _FROZEN_DINO,
        _SMALL_RATED,
        "The scene labels come from the thousand photos of LIVE and CLIVE, so the predicted scene is reliable only "
        "for similar photos.",
    ),
)

_FROM_A_PROTOTYPE = (
    "These weights were trained by a prototype of this recipe, on one NVIDIA H200. The recipe has the same loss and "
    "gradients as the prototype, but it synthesises distortions with this package's code, and it has not been run in "
    "full. The weights were selected on validation images, although test results were visible during those trials."
)
_LORA = (
    "The image encoder is fine-tuned with low-rank (LoRA) adapters of rank 16 and the text encoder is frozen, whereas "
    "the paper trains both in full."
)
_DISTORTED_COPIES = (
    "Training also used distorted copies of the rated photos, and generated pages and blank frames, all with computed "
    "labels."
)
_SHARED_DETAIL_HEAD = "The detail head is that of `liqe-dino`, and was trained on"
_LIQE_SMALL = replace(
    _LIQE_DINO,
    description="LIQE's method on a tuned DINOv2, not the authors' model; also names the scene and the distortion",
    summary="This is LIQE's method on a small backbone, not the authors' model. It is `liqe-dino` with its "
    "DINOv2-small fine-tuned on ratings and distilled from `liqe-base`.",
    use="score images of any size (the default)",
    base_models=(DINO, RESNET, MINILM, SIGLIP),
    synthetic_use="Training started from `liqe-dino`, which was trained on",
    other_data=f"{_DISTORTED_COPIES} The teacher, `liqe-base`, is built on SigLIP 2. {_LIQE_LABELS}",
    departures=(_LORA, *_LIQE_DINO.departures[1:]),
    limits=(
        *_LIQE_DINO.limits[1:],
        "The model was fine-tuned only on square images. Blurring half of a very wide image may lower its score by "
        "as little as 0.1.",
    ),
    training_note=_FROM_A_PROTOTYPE,
)

_WITH_SHARED_DETAIL_HEAD: dict[str, Any] = {
    "base_models": (DINO, RESNET),
    "clean_sources": _LIQE_DINO.clean_sources,
    "synthetic_use": _SHARED_DETAIL_HEAD,
    "other_data": "The detail head also used the best-rated training photos of CLIVE and BIQ2021 as undistorted "
    "examples, so the model had seen some of them before it learned those tasks. The detail head saw no image of "
    "AGIQA-3K.",
    "limits": (_FROZEN_DINO, _SMALL_RATED),
}
_SHARED_LAYER = (
    "The backbone is a frozen DINOv2-small, whereas the paper trains a ResNet-18. The tasks share one trained layer on "
    "top of the backbone's feature statistics, and that layer is where forgetting can occur."
)
_WHOLE_AND_TILES = (
    "The model reads one resized copy of the whole image instead of crops, and adds a frozen detail head."
)
_OUR_OWN = "This project implemented it from the paper and trained it, so it is not the authors' model."

#: One checkpoint for each need. Listings show these first.
RECOMMENDED = ("liqe-small", "liqe-base", "liqe-dino-open", "lwf-kg-dino", "sfuda-r18")

ZOO_ENTRIES = {
    "liqe-small": _LIQE_SMALL,
    "liqe-base": replace(
        _LIQE_SMALL,
        description="LIQE on the vision-language model SigLIP 2, not the authors' model; names scenes in your words",
        summary="This is LIQE on the vision-language model SigLIP 2, fine-tuned by this project; it is not the "
        "authors' model. It can also classify the scene with labels that you choose.",
        use="name scenes in your own words",
        base_models=(SIGLIP, RESNET),
        synthetic_use=_SHARED_DETAIL_HEAD,
        other_data=f"{_DISTORTED_COPIES} {_LIQE_LABELS}",
        departures=(
            f"{_LORA} Each word of the prompts adds a learned offset to their embeddings.",
            *_LIQE_SMALL.departures[1:],
        ),
        limits=_LIQE_DINO.limits[1:],
        download="siglip2-image",
    ),
    "liqe-dino": _LIQE_DINO,
    "liqe-dino-open": replace(
        _LIQE_DINO,
        description="liqe-dino's recipe, trained only on data whose terms allow commercial use",
        summary=f"{_LIQE_DINO.summary} It is trained like `liqe-dino` but without BIQ2021, whose authors state no "
        "licence, so the terms of all its training data allow commercial use.",
        use="score images in a commercial product",
        is_open=True,
    ),
    "lwf-kg-dino": ZooEntry(
        description="LwF-KG on DINOv2, with one head for each rated dataset; `learn` starts from it",
        summary="This is LwF-KG on DINOv2-small. This project trained it with the paper's ranking loss, distillation "
        "of the earlier heads and K-means gate; the authors released no trained model.",
        use="teach a model your own ratings",
        departures=(
            _SHARED_LAYER,
            "The paper's second network (S-CNN) and bilinear pooling are not used. The gate reads DINOv2's feature "
            "statistics.",
            "Each head is calibrated to its ratings before the gate combines the heads. In the paper, each head's "
            "weights have unit length.",
            "The distillation loss has a weight of 0.5 instead of 10, and the schedule is shorter. Both were chosen "
            "on validation images.",
            _WHOLE_AND_TILES,
        ),
        **_WITH_SHARED_DETAIL_HEAD,
    ),
    "liqa-dino": ZooEntry(
        description="LIQA on DINOv2, with a single head; replays generated features to limit forgetting",
        summary="This is LIQA on DINOv2-small, with the paper's feature distillation, adversarially trained generator, "
        f"pseudo-replay and split-and-merge. {_OUR_OWN}",
        use="teach ratings to a single shared head",
        departures=(
            _SHARED_LAYER,
            "For each kind of image, the generator is initialised as a Gaussian fitted to the real features. "
            "Adversarial training continues from there, with the generator's learning rate at a fiftieth of the "
            "discriminator's.",
            "The generator is trained on one view of each image instead of ten crops, and each step replays 200 "
            "features instead of 1,400. The replay loss's weight and the schedule were chosen on validation images.",
            _WHOLE_AND_TILES,
        ),
        **_WITH_SHARED_DETAIL_HEAD,
    ),
    "liqe-r18": ZooEntry(
        description="LIQE's method on a small backbone, not the authors' model; also names scene and distortion",
        summary="This is LIQE's method on a small backbone, not the authors' model: ResNet-18 and MiniLM replace "
        "CLIP's image and text encoders.",
        use="score small photos faster",
        base_models=(RESNET, MINILM),
        clean_sources=("cid22", "gb82"),
        other_data=_LIQE_LABELS,
        departures=(
            "Both encoders are frozen and only their projections are trained, whereas the paper trains all of CLIP.",
            "A small squared error against the ratings is added to the paper's three losses, to keep scores between 1 "
            "and 5.",
        ),
    ),
    "lwf-kg-r18": ZooEntry(
        description="LwF-KG's heads and gate on ResNet-18, fitted by ridge regression",
        summary="This is LwF-KG on ResNet-18, trained by this project; the paper's authors released no trained model.",
        use="teach ratings of small photos",
        clean_sources=("cid22", "gb82"),
        synthetic_use="The frozen S-CNN, a small network that classifies distortions, was trained on",
        departures=(
            "**The model was fitted with ridge regression and K-means only.** It has the paper's heads and gate, but "
            "it took no gradient step on the rated datasets, and used neither the ranking loss nor distillation.",
            "The heads and the gate read the feature statistics of the ResNet's blocks, and all heads are calibrated "
            "to the same scale.",
        ),
    ),
    "liqa-r18": ZooEntry(
        description="LIQA on ResNet-18, with a single head; replays generated features to limit forgetting",
        summary=f"This is LIQA on ResNet-18. {_OUR_OWN}",
        use="teach small photos to a single head",
        departures=(
            "**The generator is close to the Gaussian that it was initialised with.** Adversarial training hardly "
            "changed it.",
            "The feature extractor is frozen, so feature distillation had no effect.",
        ),
    ),
    "sfuda-r18": ZooEntry(
        description="SFUDA on ResNet-18, which predicts a distribution of ratings; `adapt` starts from it",
        summary=f"This is SFUDA on ResNet-18. {_OUR_OWN}",
        use="adapt to your images without ratings",
        limits=(
            "Adapting this model to ordinary photos does not improve it, because it was trained on such photos. To "
            "improve accuracy on them, rate some with `hf-ciqa rate`.",
            _FROZEN_RESNET,
            _LIVE_IN_PART,
        ),
    ),
    "sfuda-synthetic": ZooEntry(
        description="SFUDA trained on synthetic distortions, then adapted to real photos without their ratings",
        summary="This is the main experiment of the SFUDA paper: a source model trained only on synthetic distortions, "
        f"then adapted without ratings to two domains of real photos, `clive` and `biq2021`. {_OUR_OWN} It is meant "
        "for studying adaptation, and every other checkpoint scores photos more accurately.",
        use="study adaptation, with `--domain`",
        clean_sources=("cid22", "gb82"),
        synthetic_use="The source model was also trained on",
        other_data="GB82 was used only to choose an epoch. The source model, which "
        "`recipes/sfuda/synthetic-source.yaml` trains, also saw blank frames and pure noise. Each domain was adapted "
        "on 500 training images of its dataset.",
        departures=(
            "The source model was trained on part of LIVE and on computed labels instead of KADID-10k, and its last "
            "two stages keep their ImageNet convolutions.",
            "Crops are 256 pixels wide instead of 384. Adaptation takes 40 steps at a learning rate of 3e-3, whereas "
            "the paper uses 5e-5.",
        ),
        limits=(
            "The model scores in the domain `source` by default. Pass `--domain` to get the results after adaptation.",
            "Adaptation stretches a domain's scores over the whole scale, however good its images are, so compare "
            "scores only within one domain.",
            "Pages of text and screenshots get low scores even when they are undistorted.",
            "A few blank frames, such as a grainy beige one, get high scores. Use the `warning` field to find them.",
        ),
    ),
}
DESCRIPTIONS = {
    **{name: entry.description for name, entry in ZOO_ENTRIES.items()},
    "liqe-mix": "LIQE's released ViT-B/32 weights, trained on six sets; under their authors' terms",
    "liqe-koniq": "LIQE's released ViT-B/32 weights, trained on KonIQ-10k; under their authors' terms",
}


def list_models() -> dict[str, str]:
    """Return every name that `pipeline` and `--model` accept, with a one-line description. Does not import torch."""
    return dict(DESCRIPTIONS)
