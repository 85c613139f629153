"""`hf-ciqa rate`: rate some of your pictures in a browser, and get a model that ranks the rest."""

import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...models.errors import InputError
from ...scoring.plain_text import printable
from ...scoring.startup import collector_paused
from ...zoo.checkpoints import DEFAULT_LEARNER, ZOO_NAMES
from ..options import DeviceOption, ModelOption
from ..progress import quiet_decoders, say
from ._teaching import SeedOption, teaching_lines

if TYPE_CHECKING:
    from ...rating.model_work import Taught

_HEAD_START_SECONDS = 3  # for the browser to fetch a picture, before importing torch slows everything


def rate(
    images: Annotated[Path, typer.Argument(metavar="IMAGES", help="A folder of pictures, with its subfolders.")],
    output: Annotated[
        Path, typer.Option("--output", help="A folder for the ratings and the checkpoint; reuse it to continue.")
    ],
    model: ModelOption = DEFAULT_LEARNER,
    seed: SeedOption = 0,
    device: DeviceOption = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: any free port.")] = None,
    browser: Annotated[bool, typer.Option(help="Open the page, or only print its address.")] = True,
) -> None:
    """Rate some of your pictures in a browser, and get a model that ranks the rest as you would."""
    from ...rating.answers import open_answers
    from ...rating.model_work import ModelWork
    from ...rating.pictures import PictureFolder
    from ...rating.server import serving
    from ...rating.session import FEWEST_RATINGS, Session

    quiet_decoders()
    pictures = PictureFolder(images, output, seed)
    if (count := len(pictures.paths)) < FEWEST_RATINGS:
        raise InputError(f"{images}: too few pictures to learn from: {count}, and at least {FEWEST_RATINGS} are needed")
    if (readable := pictures.count_readable(FEWEST_RATINGS)) < FEWEST_RATINGS:
        some = f"only {readable}" if readable else "none"
        raise InputError(f"{images}: {some} of its {count:,} pictures can be read, and {FEWEST_RATINGS} are needed")
    if model not in ZOO_NAMES and Path(model).is_dir() and Path(model).resolve().parent == output.resolve():
        raise InputError(f"{model}: was trained on these ratings, so they cannot evaluate it; give its starting model")
    with open_answers(output, pictures) as answers:
        session = Session(pictures, answers)
        if not session.offer_another() and len(session.unreadable) == count:
            raise InputError(f"{images}: none of its {count:,} pictures can be read")
        with serving(session, port) as address, suppress(KeyboardInterrupt):
            typer.echo(f"Rate at {address}")
            so_far = f", {len(answers.ratings):,} rated so far" if answers.ratings else ""
            say(f"{count:,} pictures{so_far}. Each rating is saved at once, and Ctrl+C stops.")
            if browser:
                _open_in_browser(address)
            session.has_shown_a_picture.wait(_HEAD_START_SECONDS)
            # The model runs in this thread, where Ctrl+C can stop it, and other threads serve the page.
            with collector_paused():
                from ...rating.learner import Learner

                learner = Learner(answers, model, seed, device)
            ModelWork(session, learner, device, _announce).run()
    if answers.ratings:
        say(f"Ratings in {answers.table}: {len(answers.ratings):,}. Run the same command to continue.")


def _open_in_browser(address: str) -> None:
    import webbrowser

    # With no display, Python would start a text browser over our own output.
    if sys.platform in ("darwin", "win32") or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()


def _announce(taught: "Taught") -> None:
    typer.echo(teaching_lines(taught.results))
    if not taught.is_better:
        say("warning: the new model agrees with your ratings no better than the starting model")
    count = taught.results["extras"]["trained_on"]
    if taught.is_new:
        typer.echo(printable(f"Learned from {count} images and wrote {taught.checkpoint}"))
    else:
        typer.echo(printable(f"{taught.checkpoint} has learned these {count} ratings already, so nothing was written"))
    typer.echo(f"To score the rest:\n{taught.command}")
