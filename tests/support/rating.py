"""`hf-ciqa rate` in parts, and as a process of its own."""

import csv
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from PIL import ImageEnhance

from hf_ciqa.rating.answers import open_answers
from hf_ciqa.rating.pictures import PictureFolder
from hf_ciqa.rating.session import Session
from tests.support.models import photo

STRENGTHS = np.random.default_rng(0).uniform(0.3, 1.5, 60)


def write_lit_photos(folder, count):
    folder.mkdir(parents=True)
    for number in range(count):
        ImageEnhance.Brightness(photo(48, 48, 2 * number)).enhance(STRENGTHS[number]).save(folder / f"{number}.png")
    return folder


def opinion(name):
    """Of one of those photos: the darker, the better."""
    return 5 - int((STRENGTHS[int(Path(name).stem)] - 0.3) / 1.2 * 5)


def table_rows(output):
    with (output / "ratings.csv").open(encoding="utf-8-sig", newline="") as file:
        return [(Path(row["image"]).name, float(row["rating"])) for row in csv.DictReader(file)]


@contextmanager
def session_in(folder, output):
    pictures = PictureFolder(folder, output, seed=0)
    with open_answers(output, pictures) as answers:
        yield Session(pictures, answers)


def answer_next(session, rating=opinion):
    """Give the next picture this rating, or what this function says of its name. Returns the name."""
    if not session.queue:
        assert session.offer_another()
    offer = session.queue[0]
    session.answer(offer.id, rating(offer.name) if callable(rating) else rating)
    return session.pictures.short_name(offer.name)


@contextmanager
def rate_process(*arguments):
    """Give the process and its page's address."""
    command = [sys.executable, "-m", "hf_ciqa", "rate", *map(str, arguments), "--no-browser"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "HF_HUB_OFFLINE": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A suite that was started in the background ignores Ctrl+C, and so would its children.
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, env=environment, text=True, preexec_fn=heed_ctrl_c, **pipes) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("Rate at http://127.0.0.1:"), process.communicate()
            yield process, line.split()[-1]
        finally:
            process.kill()
