"""The `hf-ciqa` command."""

import os
import sys
from collections import Counter
from contextlib import suppress
from itertools import takewhile
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .. import __version__
from ..models.errors import InputError
from ..scoring.plain_text import printable
from .commands import convert, datasets
from .commands.adapt import adapt
from .commands.app import run_app
from .commands.compare import compare
from .commands.demo import demo
from .commands.diff import diff
from .commands.evaluate import evaluate
from .commands.export import export
from .commands.gmad import gmad
from .commands.learn import learn
from .commands.models import models
from .commands.rate import rate
from .commands.score import score
from .commands.select import select

USAGE_ERROR = 2
CLOSED_PIPE = 141  # what a shell reports for a program that SIGPIPE ended
_FIRST_IN_HELP = ("demo", "score", "select", "diff", "models", "evaluate", "datasets", "rate", "learn", "adapt")
_COMPARING = ("evaluate", "diff", "gmad")


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        names = super().list_commands(ctx)
        return [name for name in _FIRST_IN_HELP if name in names] + sorted(set(names) - set(_FIRST_IN_HELP))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if name in _COMPARING:
            _warn_of_repeats(command, rest)
        return name, command, rest

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # Python flushes standard output as it exits, and would complain then.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(CLOSED_PIPE) from None
        except (InputError, OSError) as error:
            typer.echo(f"error: {_one_line(error)}", err=True)
            raise typer.Exit(USAGE_ERROR) from None


def _warn_of_repeats(command: Any, arguments: list[str]) -> None:
    """Warn about a repeated option. Scripts use that to override a value, but the user may mean a comparison."""
    given = Counter(argument.partition("=")[0] for argument in takewhile("--".__ne__, arguments))
    for option in command.params:
        takes_one = option.param_type_name == "option" and not (option.multiple or option.is_flag)
        if takes_one and sum(given[flag] for flag in option.opts) > 1:
            typer.echo(f"warning: {option.opts[0]} takes one value here, so only the last counts", err=True)


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return printable(f"{error.filename}: {error.strerror}")
    return printable(" ".join(str(error).splitlines()))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hf-ciqa {__version__}")
        raise typer.Exit


app = typer.Typer(cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _before_any_command(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Rate the quality of images from 1 (bad) to 5 (excellent), with no reference image. Try `hf-ciqa demo`."""


app.command("app")(run_app)
for _command in (adapt, compare, demo, diff, evaluate, export, gmad, learn, models, rate, score, select):
    app.command()(_command)
app.add_typer(convert.group, name="convert")
app.add_typer(datasets.group, name="datasets")


def main() -> None:
    if not sys.stderr.isatty():  # The libraries' bars would litter a log.
        os.environ.setdefault("HF_HUB_DISABLE_PROGRESS_BARS", "1")
    app(prog_name="hf-ciqa")
