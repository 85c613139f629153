"""`hf-ciqa learn`: new rated images, without forgetting."""

from typing import Annotated, Any

import typer

from ...scoring.plain_text import printable
from ...zoo.checkpoints import DEFAULT_LEARNER
from ..data_options import DataOption, with_data_options
from ..options import DeviceOption, ModelOption
from ._teaching import OutputOption, SeedOption, teaching_lines


@with_data_options
def learn(
    data: DataOption,
    output: OutputOption,
    model: ModelOption = DEFAULT_LEARNER,
    name: Annotated[str | None, typer.Option(help="The new task's name. Default: the table's name.")] = None,
    tune_backbone: Annotated[
        bool,
        typer.Option("--tune-backbone", help="Train the backbone's last layers too; takes longer and forgets more."),
    ] = False,
    seed: SeedOption = 0,
    device: DeviceOption = None,
    *,
    data_options: dict[str, Any],
) -> None:
    """Teach an LwF-KG or LIQA model your rated images, keeping what it knew."""
    from ...training.teaching import learn as learning

    results = learning.learn(
        data, output, model=model, name=name, tune_backbone=tune_backbone, seed=seed, device=device, **data_options
    )
    typer.echo(teaching_lines(results))
    typer.echo(printable(f"Learned from {results['extras']['trained_on']} images and wrote {output}"))
