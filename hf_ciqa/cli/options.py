"""Options that several commands share, used as in `model: ModelOption = DEFAULT_MODEL, dtype: DtypeOption = None`."""

from enum import StrEnum
from typing import Annotated

import typer

from ..scoring.backends.choice import Backend

STANDARD_INPUT = "-"
SOME_FAILED = 1  # exit status


class TableOrJson(StrEnum):
    table = "table"
    json = "json"


class Dtype(StrEnum):
    float32 = "float32"
    bfloat16 = "bfloat16"
    float16 = "float16"


class Decoder(StrEnum):
    pillow = "pillow"
    nvjpeg = "nvjpeg"


FormatOption = Annotated[TableOrJson, typer.Option("--format", help="How to print the results.")]
BatchSizeOption = Annotated[int | None, typer.Option(min=1, help="The maximum number of images in a batch.")]
ModelOption = Annotated[
    str, typer.Option("--model", help="A name from `hf-ciqa models`, a checkpoint's folder or a Hub id.")
]
BackendOption = Annotated[
    Backend,
    typer.Option(help="What runs the network. ONNX starts sooner; int8 is fastest, but changes scores slightly."),
]
DtypeOption = Annotated[
    Dtype | None, typer.Option(help="The precision (default: float32). A lower one may be faster, but changes scores.")
]
DeviceOption = Annotated[
    str | None, typer.Option("--device", help="cpu, cuda, cuda:1 or mps. Default: a GPU if there is one.")
]
DomainOption = Annotated[str | None, typer.Option("--domain", help="For SFUDA: the domain to use, auto or average.")]
TaskOption = Annotated[
    str | None, typer.Option("--task", help="For LwF-KG: score with this task's head, and not a mix of all heads.")
]
BitDepthOption = Annotated[
    int | None,
    typer.Option("--bit-depth", min=8, max=16, help="The true depth of 16-bit files that do not state it, such as 12."),
]
MaxPixelsOption = Annotated[
    int | None, typer.Option(min=1, help="Refuse to decode images with more pixels than this (default: 160000000).")
]
