"""`hf-ciqa adapt`: new images, no ratings."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer

from ...scoring.plain_text import printable
from ..data_options import with_data_options
from ..options import DeviceOption, ModelOption
from ._teaching import OutputOption, SeedOption, srcc_line

_BAR_WIDTH = 24


def _histograms(histograms: dict[str, Any]) -> str:
    tallest = max(count for each in histograms.values() for count in each["counts"])
    lines = ["score    " + "".join(f"{name:<{_BAR_WIDTH + 6}}" for name in histograms)]
    for place, (low, high) in enumerate(pairwise(histograms["before"]["edges"])):
        counts = [each["counts"][place] for each in histograms.values()]
        bars = (f"{count:>4} {'#' * -(-count * _BAR_WIDTH // tallest):<{_BAR_WIDTH}} " for count in counts)
        lines.append(f"{low:.1f}-{high:.1f}  {''.join(bars)}")
    return "\n".join(line.rstrip() for line in lines)


@with_data_options
def adapt(
    images: Annotated[Path, typer.Option(help="A folder of your images.")],
    output: OutputOption,
    model: ModelOption = "sfuda-r18",
    name: Annotated[str | None, typer.Option(help="The new domain's name. Default: the folder's name.")] = None,
    check: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Rated images, used only to measure SRCC before and after.")
    ] = None,
    seed: SeedOption = 0,
    device: DeviceOption = None,
    *,
    data_options: dict[str, Any],
) -> None:
    """Adapt an SFUDA model to your images, without ratings. If that makes it worse, it keeps its earlier default."""
    from ...training.teaching import adapt as adapting

    results = adapting.adapt(
        images, output, model=model, name=name, check=check, seed=seed, device=device, **data_options
    )
    extras = results["extras"]
    typer.echo(_histograms(extras["histograms"]))
    before, after = extras["ordered_pairs"].values()
    lowered = f"{before:.0%} of pairs before, {after:.0%} after"
    typer.echo(f"Added blur, noise or JPEG lowers the better pictures' scores in {lowered}")
    if check:
        typer.echo(srcc_line(results, "checked"))
    summary = f"Adapted on {extras['trained_on']} of {extras['found']} images as the domain {extras['domain']}"
    typer.echo(printable(f"{summary} and wrote {output}"))
    if extras["harm"]:
        typer.echo(printable(f"It did harm, so the model scores in {extras['default_domain']} unless given --domain"))
