"""`hf-ciqa convert`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...files import require_unused

OutputOption = Annotated[Path, typer.Option("--output", help="A new folder for the result.")]


class Prompts(StrEnum):
    joint = "495"
    quality_only = "5"


class Crops(StrEnum):
    pyiqa = "pyiqa"
    paper = "paper"


group = typer.Typer(no_args_is_help=True, help="Convert other projects' weights to a checkpoint. No pickled code runs.")


@group.command()
def liqe(
    file: Annotated[Path, typer.Argument(help="LIQE.pt, liqe_mix.pt, liqe_koniq.pt or a training checkpoint.")],
    output: OutputOption,
    prompts: Annotated[
        Prompts | None,
        typer.Option(help="495 with scenes and distortions, or 5 for quality only. Default: from the file's name."),
    ] = None,
    crops: Annotated[
        Crops | None, typer.Option(help="How to crop. Default: pyiqa for a file in pyiqa's layout, otherwise paper.")
    ] = None,
) -> None:
    """Convert LIQE weights, the authors' or pyiqa's."""
    require_unused(output)
    from ...convert.liqe import convert_liqe

    made = convert_liqe(file, output, prompts=int(prompts) if prompts else None, crops=crops.value if crops else None)
    _report(output, made)


@group.command()
def scnn(file: Annotated[Path, typer.Argument(help="The authors' scnn.pkl.")], output: OutputOption) -> None:
    """Convert the S-CNN that LwF-KG's published recipe starts from."""
    require_unused(output)
    from ...convert.scnn import convert_scnn

    convert_scnn(file, output)
    _report(output, "an S-CNN, for LwF-KG's recipes")


@group.command()
def lwf_kg(
    folder: Annotated[Path, typer.Argument(help="checkpoint/<split>, or one train_on_<task> in it.")],
    output: OutputOption,
) -> None:
    """Convert a model trained with the LwF-KG authors' code."""
    require_unused(output)
    from ...convert.lwf_kg import convert_lwf_kg

    _report(output, convert_lwf_kg(folder, output))


def _report(output: Path, made: str) -> None:
    typer.echo(f"Wrote {output}: {made}.", err=True)
