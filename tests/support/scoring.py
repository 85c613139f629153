"""Running `hf-ciqa` in this process, and files for it to score."""

import csv
import io
import json
import struct
import zlib

from typer.testing import CliRunner

from hf_ciqa.cli.main import app
from hf_ciqa.models.images import open_image
from tests.support.image_files import png_chunk
from tests.support.models import photo

ODD_NAMES = [
    "=1+1.png",
    "@SUM(A1).png",
    "-dash.png",
    "'quoted.png",
    'comma, "and" quote.png',
    "semi;=2+2.png",
    "two\nlines\r.png",
    "\x1b[31mred.png",
    "[bold]markup.png",
    "<i>tag<!--<script>.png",
    "写真 é 🙂.png",
    "not-utf8-\udce9.png",
    "literal-\\udce9.png",
]


def run(*arguments, input=None):
    return CliRunner().invoke(app, [str(each) for each in arguments], input=input, catch_exceptions=False)


def noting_sources(opened):
    """An `open_image` that adds each source to a list."""

    def noting(source, **options):
        opened.append(source)
        return open_image(source, **options)

    return noting


def write_photos(folder, count):
    """Photos of several sizes, as paths in the order that a walk gives."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [str(folder / f"{index:03}.png") for index in range(count)]
    for index, path in enumerate(paths):
        photo(40 + 13 * (index % 5), 36 + 17 * (index % 3), index).save(path)
    return paths


def rows_in(text, form="jsonl"):
    if form == "csv":
        return list(csv.DictReader(io.StringIO(text, newline="")))
    return [json.loads(line) for line in text.splitlines()]


def png_that_claims(width, height):
    """A valid header, and hardly any pixels after it."""
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + png_chunk(b"IDAT", zlib.compress(bytes(100))[:8])
