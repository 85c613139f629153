"""What frozen S-CNNs know about quality: a ridge head on CLIVE, alone and paired with a frozen ResNet-18.

python benchmarks/scnn_probe.py --splits liqe-splits runs/scnn-zoo/model scnn-authors
"""

from pathlib import Path
from typing import Annotated

import timm
import torch
import typer
from torch.nn import functional

from hf_ciqa import QualityImageProcessor, load_dataset
from hf_ciqa.convert.scnn import load_scnn
from hf_ciqa.data.load import image_sources
from hf_ciqa.metrics import srcc
from hf_ciqa.training.methods.lwf_kg_fits import ridge
from hf_ciqa.training.reports.tables import markdown


@torch.no_grad()
def main(
    folders: list[Path],
    splits: Annotated[Path, typer.Option(help="The LIQE authors' split files.")],
    side: Annotated[int, typer.Option(help="The shorter side that images are brought to.")] = 224,
) -> None:
    clive, processor = load_dataset("clive", splits=splits), QualityImageProcessor("center", side, side)
    resnet = timm.create_model("resnet18.a1_in1k", pretrained=True).eval().to(memory_format=torch.channels_last)
    networks = {str(folder): load_scnn(folder).to(memory_format=torch.channels_last) for folder in folders}
    sources = [*image_sources(clive["train"]), *image_sources(clive["test"])]
    features: dict[tuple[str, str], list[torch.Tensor]] = {}
    for start in range(0, len(sources), 8):
        crops = processor(sources[start : start + 8]).pixel_values[:, 0]
        plastic = resnet.forward_features(crops)
        for name, scnn in networks.items():
            stable = scnn(crops)[-1]
            shrunk = functional.interpolate(stable, plastic.shape[2:], mode="bilinear", align_corners=True)
            features.setdefault((name, "alone"), []).append(stable.mean((2, 3)))
            features.setdefault((name, "paired"), []).append(torch.einsum("nahw,nbhw->nab", plastic, shrunk).flatten(1))

    rows, ratings = {name: {"S-CNN": name} for name in networks}, torch.tensor(clive["train"]["score"][:])
    for (name, kind), parts in features.items():
        train, test = functional.normalize(torch.cat(parts)).split([len(ratings), len(clive["test"])])
        rows[name][kind] = f"{srcc((test @ ridge(train, ratings)[0]).numpy(), clive['test']['score'][:]):.3f}"
    print(f"SRCC on {len(clive['test'])} test images\n\n{markdown(list(rows.values()))}")


if __name__ == "__main__":
    typer.run(main)
