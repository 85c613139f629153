"""The accuracy, size and speed of the shipped checkpoints side by side, for `hf-ciqa models` and the cards' index."""

import json
from pathlib import Path
from typing import Any

from ..markdown import number
from .checkpoints import packed_folder
from .downloads import DOWNLOADS
from .packed import read_packed
from .weights import entries_in

#: Written by `benchmarks/precision.py --save`.
SPEED_FILE = Path(__file__).with_name("speed.json")
# The datasets whose test images are the same for every checkpoint.
_DATASETS = {"clive": "CLIVE", "biq2021": "BIQ2021", "agiqa3k": "AGIQA-3K"}


def read_results(name: str) -> dict[str, Any]:
    return dict(json.loads((packed_folder(name) / "results.json").read_bytes()))


def read_speed() -> dict[str, Any]:
    return dict(json.loads(SPEED_FILE.read_bytes()))


def weights_bytes(name: str) -> int:
    """The size of the tensors in the checkpoint's whole `model.safetensors`."""
    return int(max(each["data_offsets"][1] for each in entries_in(read_packed(packed_folder(name)).header).values()))


def measurements(name: str) -> dict[str, str]:
    """A checkpoint's cells in the comparison table, by column heading."""
    final = read_results(name)["final"]
    srcc = {
        title: number(final[key]["srcc"]) + ("" if final[key]["trained"] == "rated" else " †") if key in final else "–"
        for key, title in _DATASETS.items()
    }
    throughput = read_speed()["images_per_second"].get(name)
    return srcc | {"Size": f"{weights_bytes(name) / 1e6:.0f} MB", "Images/s": number(throughput, 1) or "–"}


def legend() -> str:
    """What the columns of the comparison table mean."""
    clive, biq2021, agiqa3k = (read_results("liqe-small")["final"][key]["n"] for key in _DATASETS)
    speed = read_speed()
    return (
        "Accuracy is the Spearman rank correlation (SRCC) with people's ratings, where 1 is perfect. It was measured "
        f"on the test images of CLIVE ({clive:,} phone photos), BIQ2021 ({biq2021:,} photos) and AGIQA-3K ({agiqa3k:,} "
        "generated images). A † marks a dataset whose ratings the checkpoint was not trained on. Size is that of the "
        f"weights. Speed was measured with PyTorch on {speed['hardware']}, over {speed['input']}; small differences "
        "are noise."
    )


def advice() -> list[str]:
    """What to know before choosing each recommended checkpoint other than the default."""
    dino, dino_open = (read_results(name)["final"]["biq2021"]["srcc"] for name in ("liqe-dino", "liqe-dino-open"))
    lwf_kg, liqa = (read_results(name)["readouts"]["model"]["mean_srcc"] for name in ("lwf-kg-dino", "liqa-dino"))
    return [
        f"`liqe-base` downloads its backbone ({DOWNLOADS['siglip2-image'].size / 1e6:.0f} MB) on first use. The other "
        "checkpoints work offline.",
        "`liqe-dino-open` is the only checkpoint whose training data all allows commercial use. It leaves out BIQ2021, "
        f"whose authors state no licence, and that lowers its SRCC on BIQ2021 from {dino:.3f} to {dino_open:.3f}.",
        "`lwf-kg-dino` is the better start for `hf-ciqa rate` and `hf-ciqa learn`. It adds a head (an output layer) "
        "for your ratings and keeps the earlier heads, and after learning four datasets in sequence its mean SRCC is "
        f"{lwf_kg:.3f}, against {liqa:.3f} for `liqa-dino`. Choose `liqa-dino` if one head must score every image.",
        "`sfuda-r18` is where `hf-ciqa adapt` starts. Adapting can help with images that are unlike its training "
        "photos, but it gains nothing on ordinary photos. If you can rate a few dozen images, use `hf-ciqa rate`.",
    ]
