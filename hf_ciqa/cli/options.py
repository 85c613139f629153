"""Options that several commands share, used as in `model: ModelOption = DEFAULT_MODEL, dtype: DtypeOption = None`."""

from enum import StrEnum
from typing import Annotated

import typer

from ..scoring.backends.choice import Backend


class Dtype(StrEnum):
    float32 = "float32"
    bfloat16 = "bfloat16"
    float16 = "float16"


class Decoder(StrEnum):
    pillow = "pillow"
    nvjpeg = "nvjpeg"


ModelOption = Annotated[
    str, typer.Option("--model", help="A name from `hf-ciqa models`, a checkpoint's folder or a Hub id.")
]
BackendOption = Annotated[
    Backend,
    typer.Option(
        "--backend", help="What runs the network. ONNX starts sooner; int8 is fastest, and moves scores a little."
    ),
]
DtypeOption = Annotated[
    Dtype | None,
    typer.Option("--dtype", help="Precision; float32 unless given. Lower can be faster, and moves scores a little."),
]
DeviceOption = Annotated[
    str | None, typer.Option("--device", help="cpu, cuda, cuda:1 or mps; unless given, CUDA, then MPS, then the CPU.")
]
DomainOption = Annotated[str | None, typer.Option("--domain", help="For SFUDA: a domain's name, auto or average.")]
TaskOption = Annotated[
    str | None, typer.Option("--task", help="For LwF-KG: the task whose head scores, in place of the gate's mixture.")
]
BitDepthOption = Annotated[
    int | None,
    typer.Option("--bit-depth", min=8, max=16, help="The bits that 16-bit files use, such as 12, if they do not say."),
]
MaxPixelsOption = Annotated[
    int | None,
    typer.Option(
        "--max-pixels", min=1, help="Files with more pixels are refused from their header; 160000000 unless given."
    ),
]
