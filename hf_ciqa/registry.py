"""The one list of the methods, by model type: where their classes are, and what their papers say."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class MethodFacts:
    title: str
    #: The start of its class names: `LiqeConfig` and `LiqeModel` in `models`, and `Liqe` in `training.methods`.
    class_prefix: str
    how: str
    #: The keys that it adds to a row of the pipeline.
    also_gives: str
    paper: str
    authors: str
    venue: str
    year: int
    arxiv: str
    #: The paper's SRCC for each dataset, and what those figures are.
    srcc: dict[str, float]
    srcc_origin: str
    #: The packages that its remote code needs.
    needs: str = "transformers timm"

    @property
    def url(self) -> str:
        return f"https://arxiv.org/abs/{self.arxiv}"


METHODS = {
    "liqe": MethodFacts(
        title="LIQE",
        class_prefix="Liqe",
        how="LIQE (Language-Image Quality Evaluator) compares the image's embedding with those of text prompts, each "
        "of which names a quality level, a scene and a distortion.",
        also_gives="`scene` and `distortion`, each with its probabilities",
        paper="Blind Image Quality Assessment via Vision-Language Correspondence: A Multitask Learning Perspective",
        authors="Weixia Zhang and Guangtao Zhai and Ying Wei and Xiaokang Yang and Kede Ma",
        venue="IEEE/CVF Conference on Computer Vision and Pattern Recognition",
        year=2023,
        arxiv="2303.14968",
        srcc={"live": 0.970, "csiq": 0.936, "bid": 0.875, "clive": 0.904, "koniq10k": 0.919, "kadid10k": 0.930},
        srcc_origin="its Table 1: the authors' CLIP ViT-B/32, trained on six whole datasets, median of ten splits",
        needs="transformers timm open-clip-torch",
    ),
    "lwf_kg": MethodFacts(
        title="LwF-KG",
        class_prefix="LwfKg",
        how="LwF-KG (Learning without Forgetting with K-means Gating) learns rated datasets, called tasks, one after "
        "another without storing their images. It adds a head (an output layer) for each task, and a gate weights the "
        "heads by how similar the image is to each task's images.",
        also_gives="`head_scores` and `gate_weights`, one for each task",
        paper="Continual Learning for Blind Image Quality Assessment",
        authors="Weixia Zhang and Dingquan Li and Chao Ma and Guangtao Zhai and Xiaokang Yang and Kede Ma",
        venue="IEEE Transactions on Pattern Analysis and Machine Intelligence",
        year=2023,
        arxiv="2102.09717",
        srcc={"live": 0.8996, "csiq": 0.7893, "bid": 0.8128, "clive": 0.7742, "koniq10k": 0.8520, "kadid10k": 0.7622},
        srcc_origin="its Table 4: the authors' model after the last of six whole datasets",
    ),
    "liqa": MethodFacts(
        title="LIQA",
        class_prefix="Liqa",
        how="LIQA (Lifelong blind Image Quality Assessment) learns rated datasets, called tasks, one after another "
        "with a single head (an output layer). Instead of storing the images of earlier tasks, it trains a generator "
        "of their features and replays those.",
        also_gives="",
        paper="LIQA: Lifelong Blind Image Quality Assessment",
        authors="Jianzhao Liu and Wei Zhou and Jiahua Xu and Xin Li and Shukun An and Zhibo Chen",
        venue="arXiv preprint",
        year=2021,
        arxiv="2104.14115",
        srcc={"live": 0.844, "csiq": 0.705, "bid": 0.642, "clive": 0.572, "koniq10k": 0.713, "kadid10k": 0.898},
        srcc_origin="its Table 3: the authors' model after the last of six whole datasets, on splits of their own",
    ),
    "sfuda": MethodFacts(
        title="SFUDA",
        class_prefix="Sfuda",
        how="SFUDA (Source-Free Unsupervised Domain Adaptation) predicts the distribution of people's ratings, and "
        "reports its standard deviation as `spread`. It adapts to a new kind of image, called a domain, by updating "
        "only its normalisation layers, and needs neither ratings nor its original training images to do so.",
        also_gives="the `distribution` of ratings, its `spread` and the `domain` that it chose",
        paper="Source-free Unsupervised Domain Adaptation for Blind Image Quality Assessment",
        authors="Jianzhao Liu and Xin Li and Shukun An and Zhibo Chen",
        venue="arXiv preprint",
        year=2022,
        arxiv="2207.08124",
        srcc={"live": 0.962, "csiq": 0.769, "bid": 0.703, "clive": 0.522, "koniq10k": 0.689},
        srcc_origin="its Table V, task-agnostic: the authors' model, which saw ratings for LIVE alone and adapted to "
        "the other sets without theirs",
    ),
}


def config_class(model_type: str) -> Any:
    module = import_module(f".models.configuration_{model_type}", __package__)
    return getattr(module, f"{METHODS[model_type].class_prefix}Config")


def model_class(model_type: str) -> Any:
    module = import_module(f".models.modeling_{model_type}", __package__)
    return getattr(module, f"{METHODS[model_type].class_prefix}Model")
