"""Publish to the Hugging Face Hub: `python hub_upload.py --namespace NAME`. See docs/publishing.md."""

from pathlib import Path
from typing import Annotated

import typer

import hf_ciqa

NOT_SENT, WRONG_CALL = 1, 2

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(
    namespace: Annotated[str, typer.Option(help="Your user or organisation on the Hub.")],
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            help="Zoo names, checkpoint folders and exported datasets; unless given, the zoo without liqe-base."
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The repository's name, for one source; else its folder's.")] = None,
    stage: Annotated[Path | None, typer.Option(metavar="DIR", help="Write each repository to DIR/<name>.")] = None,
    push: Annotated[bool, typer.Option("--push", help="Upload, with the token of `hf auth login`.")] = False,
    private: Annotated[
        bool | None, typer.Option("--private/--public", help="Unless given, datasets are private and the rest public.")
    ] = None,
    space: Annotated[bool, typer.Option("--space", help="Also publish the app, with these checkpoints.")] = False,
    include_training_data: Annotated[
        bool,
        typer.Option(
            "--include-training-data", help="Also publish what a checkpoint holds of your images, names and ratings."
        ),
    ] = False,
) -> None:
    """Show what would be published. Nothing is sent without --push."""
    try:
        hf_ciqa.upload(
            sources or None,
            namespace=namespace,
            name=name,
            stage=stage,
            push=push,
            private=private,
            space=space,
            include_training_data=include_training_data,
        )
    except (hf_ciqa.InputError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(NOT_SENT if isinstance(error, ConnectionError) else WRONG_CALL) from None
    if not push:
        typer.echo("Nothing was sent; --push uploads.", err=True)


if __name__ == "__main__":
    app()
