"""Cards for the six datasets on which the four papers report. They describe the sets, and come with no images."""

from huggingface_hub import DatasetCard, DatasetCardData

from ...data.license_metadata import license_metadata
from ...data.published.catalog import CATALOG
from ...markdown import blocks, bullets, code, number, section, table
from ...registry import METHODS
from ..saved_checkpoint import Saved
from .figures import image_count
from .model_card import TASK, installation

#: What each set holds, and what to know before using it.
DESCRIPTIONS = {
    "live": (
        "29 photos, each damaged by JPEG 2000, JPEG, white noise, Gaussian blur and transmission errors",
        "The archive needs a password from its authors, and `dmos_realigned.mat` is a separate download.",
        "Its label files also list 203 copies of the originals, which are left out.",
    ),
    "csiq": (
        "30 photos, each damaged by JPEG, JPEG 2000, white noise, pink noise, blur and loss of contrast",
        "The ratings are on the sheet `all_by_image`, not on the first.",
    ),
    "bid": (
        "photos with real blur, as they came from the camera",
        "No link of its authors is known; the source below points to a copy.",
        "The published average is used, although it is not always the mean of the grades beside it.",
    ),
    "clive": (
        "photos from mobile cameras with real faults, rated by an online crowd",
        "The first seven entries of its label files are practice images, and are left out.",
    ),
    "koniq10k": (
        "photos from the web with real faults, rated by an online crowd",
        "It comes in two sizes. LIQE and LwF-KG use 1024×768, and figures at 512×384 are not comparable.",
        "The LIQE authors' training list overlaps its official test part, so test their weights on their own splits.",
    ),
    "kadid10k": (
        "81 photos, each damaged in 25 ways at 5 levels, rated by an online crowd",
        "Despite their names, its column `dmos` rises with quality and `var` is a standard deviation.",
    ),
}


def dataset_card(name: str, zoo: list[Saved]) -> DatasetCard:
    facts, (contents, *caveats) = CATALOG[name], DESCRIPTIONS[name]
    metadata = DatasetCardData(
        pretty_name=facts.title,
        **license_metadata(name),
        size_categories=["n<1K" if facts.size < 1000 else "1K<n<10K" if facts.size < 10_000 else "10K<n<100K"],
        tags=[TASK, "hf-ciqa"],
    )
    getting = f"`hf-ciqa datasets download {name} --root data` fetches it" if facts.downloads else "Get it by hand"
    text = blocks(
        f"# {facts.title}",
        f"This dataset has {facts.size:,} images whose quality people rated: {contents}. It is by {facts.credit}.",
        installation(),
        section(
            "Use",
            f"hf-ciqa includes none of its images. {getting} from <{facts.source}>. The folder "
            f"`data/{facts.folders[0]}/` should then hold {facts.layout}.",
            code(
                "python",
                "import hf_ciqa",
                "",
                f'dataset = hf_ciqa.load_dataset("{name}", "data")',
                'print(dataset["test"][0]["score"])',
            ),
            f"`raw_score` is the rating as published ({facts.scale}). `score` maps it to 1 to 5, where higher is "
            "better. The splits are 70% train, 10% validation and 20% test, and all versions of one photo stay in the "
            "same split. Pass `splits=` to use the LIQE authors' split files instead. See "
            "[datasets](../../docs/datasets.md).",
            bullets(caveats),
        ),
        _results(name, zoo),
        section("Terms", f"{facts.terms[0].upper()}{facts.terms[1:]}. This project's licence does not cover it."),
        section("Citation", f"{facts.citation}."),
    )
    return DatasetCard(f"---\n{metadata.to_yaml()}\n---\n\n{text}\n")


def _results(name: str, zoo: list[Saved]) -> str:
    ours = [
        {
            "Model": f"[{saved.zoo_name}](../{saved.zoo_name}.md)",
            "SRCC": number(figures.get("srcc")),
            "Measured": f"by this project, on {image_count(figures)} {saved.results.get('split', 'test')} images",
        }
        for saved in zoo
        for task, figures in saved.final.items()
        if figures.get("dataset", task) == name
    ]
    papers = [
        {
            "Model": f"[{method.title}]({method.url})",
            "SRCC": number(method.srcc[name]),
            "Measured": f"by the paper, in {method.srcc_origin}",
        }
        for method in METHODS.values()
        if name in method.srcc
    ]
    return section(
        "Results",
        table(ours + papers),
        "The rows differ in training data and in splits, so they do not rank the methods."
        + ("" if ours else " No shipped checkpoint was trained or measured on this set."),
    )
