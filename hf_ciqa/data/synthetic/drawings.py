"""Generates pages, terminals, diagrams, blank frames and static from a seed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .distortions import Picture, Random

_SCREENS = ((640, 480), (800, 600), (1024, 768), (1280, 720), (1280, 800), (1440, 900), (1920, 1080), (768, 768))
_SHEETS = ((620, 877), (850, 1100), (1000, 1400), (1240, 1754), (1700, 2200))
_MONOSPACED = ("DejaVuSansMono", "DejaVuSansMono", "DejaVuSansMono-Bold", "cmtt10")
_PROPORTIONAL = ("DejaVuSans", "DejaVuSerif", "STIXGeneral", "cmr10", "cmss10", "DejaVuSans-Bold", "STIXGeneralItalic")
# Each letter about as often as in English.
_LETTERS = np.array(list("eeeeeetttttaaaaooooiiiinnnnssshhhrrrddllccuummwfgypbvkx"))


def _pick(options: Any, rng: Random) -> Any:
    return options[rng.integers(len(options))]


def _colour(low: int, high: int, tint: int, rng: Random) -> tuple[int, ...]:
    return tuple((rng.integers(low, high + 1) + rng.integers(-tint, tint + 1, 3)).clip(0, 255).tolist())


def _font(names: tuple[str, ...], size: int, rng: Random) -> Any:
    chance = rng.random()
    if chance < 0.2:
        return ImageFont.load_default(size) if chance > 0.04 else ImageFont.load_default_imagefont()
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{_pick(names, rng)}.ttf"), size)


def _words(letters: int, marks: str, rng: Random) -> str:
    text = ""
    while len(text) < letters:
        word = "".join(rng.choice(_LETTERS, rng.integers(1, 10))) if rng.random() < 0.93 else str(rng.integers(9999))
        text += (word.title() if rng.random() < 0.1 else word) + (_pick(marks, rng) if rng.random() < 0.2 else "") + " "
    return text[:letters]


def page(rng: Random) -> Picture:
    """Running text or a table, dark on light."""
    width, height = _pick(_SHEETS + _SCREENS, rng)
    picture = Image.new("RGB", (width, height), "white" if rng.random() < 0.7 else _colour(232, 252, 8, rng))
    draw, ink = ImageDraw.Draw(picture), _colour(0, 50, 10, rng) if rng.random() < 0.5 else (0, 0, 0)
    size = max(11, int(min(width, height) / rng.uniform(22, 70)))
    font, margin = _font(_PROPORTIONAL + _MONOSPACED[:1], size, rng), int(width * rng.uniform(0.02, 0.14))
    is_table, top = rng.random() < 0.2, min(margin, height // 8)
    columns = int(rng.integers(4, 9)) if is_table else _pick((1, 1, 1, 2), rng)
    if rng.random() < 0.5:
        heading = _font(_PROPORTIONAL, 2 * size, rng)
        draw.text((margin, top), _words(18, " ", rng).title(), _pick((ink, _colour(40, 120, 90, rng)), rng), heading)
        top += 4 * size
    pitch, leading = (width - 2 * margin) // columns, int(size * rng.uniform(1.2, 2.2)) + 4 * is_table
    letters = max(3, int((pitch - size) / font.getlength("the same one ") * 12))
    breaks, bottom = _pick((0, 0.08, 0.2), rng), int((height - leading) * _pick((0.95, 0.95, 0.8, 0.5), rng))
    repeated = _words(int(letters * rng.uniform(0.6, 1)), ",.", rng) if rng.random() < 0.15 else ""  # as in a list
    for left in range(margin, margin + columns * pitch, pitch):
        for y in range(top, bottom, leading):
            if is_table:
                draw.rectangle((left, y, left + pitch, y + leading), outline=(150, 150, 150))
            length = int(letters * rng.random()) if is_table or rng.random() < breaks else letters
            draw.text((left + 4, y + 2), repeated or _words(length, ",.", rng), ink, font)
    return picture


def terminal(rng: Random) -> Picture:
    """Code or a shell, light on dark."""
    width, height = _pick(_SCREENS, rng)
    picture = Image.new("RGB", (width, height), "black" if rng.random() < 0.25 else _colour(10, 45, 14, rng))
    draw, size = ImageDraw.Draw(picture), max(11, int(height / rng.uniform(26, 70)))
    font, indents = _font(_MONOSPACED, size, rng), _pick((1, 4), rng)
    plain = _pick(((0, 255, 0), (255, 255, 255), _colour(190, 230, 10, rng), _colour(170, 210, 70, rng)), rng)
    inks = [plain] * 3 + [_colour(150, 200, 90, rng) for _ in range(_pick((0, 4), rng))]
    if has_bar := rng.random() < 0.3:
        draw.rectangle((0, 0, width, 2 * size), _colour(50, 220, 10, rng))
    longest = int(width / font.getlength("m") * rng.uniform(0.4, 1))
    for y in range(
        size * (1 + 2 * has_bar), int(height * _pick((1, 1, 0.7, 0.4), rng)), int(size * rng.uniform(1.2, 1.7))
    ):
        line = "    " * rng.integers(indents) + _words(int(rng.integers(longest // 5, longest)), "/=():$-.", rng)
        draw.text((size, y), line, _pick(inks, rng), font)
    return picture


def diagram(rng: Random) -> Picture:
    """Flat shapes, lines and labels, as in charts, slides and user interfaces."""
    width, height = (2 * side for side in _pick(_SCREENS[:5], rng))  # shrunk at the end, which smooths the edges
    picture = Image.new("RGB", (width, height), "white" if rng.random() < 0.6 else _colour(20, 245, 40, rng))
    draw, colours = ImageDraw.Draw(picture), [_colour(70, 200, 110, rng) for _ in range(5)]
    font, columns, rows = _font(_PROPORTIONAL, height // 28, rng), int(rng.integers(2, 8)), int(rng.integers(1, 5))
    across, down = width // columns, height // rows
    for column, row in np.ndindex(columns, rows):
        left, bottom = (column + 0.1) * across, (row + 0.85) * down
        box = (left, bottom - down * rng.uniform(0.2, 0.75), left + 0.8 * across, bottom)
        shape = _pick((draw.rectangle, draw.rectangle, draw.ellipse), rng)
        shape(box, _pick([*colours, None], rng), _pick(("black", *colours), rng), int(rng.integers(2, 8)))
        draw.text((left, bottom + 6), _words(int(rng.integers(3, 10)), " ", rng), _pick(("black", "gray"), rng), font)
    for _ in range(rng.integers(3)):
        points = [(x, height * rng.uniform(0.1, 0.9)) for x in np.linspace(0, width, rng.integers(4, 14))]
        draw.line(points, _pick(colours, rng), int(rng.integers(3, 9)), joint="curve")
    return picture.reduce(2)


def _frame_size(rng: Random) -> tuple[int, int]:
    return _pick((*_SCREENS, (512, 512), (512, 512), (256, 256), (400, 300), (480, 640)), rng)


def blank(rng: Random) -> Picture:
    """One colour, sometimes with a trace of noise or shading, as from a covered lens."""
    width, height = _frame_size(rng)
    colour = _pick(((0,) * 3, (255,) * 3, _colour(0, 255, 0, rng), _colour(0, 255, 200, rng)), rng)
    values = np.full((height, width, 3), colour, dtype=np.float32)
    if rng.random() < 0.3:
        values += rng.standard_normal((height, width, 1), dtype=np.float32) * rng.uniform(0.5, 4)
    if rng.random() < 0.2:
        values += np.linspace(0, rng.uniform(-20, 20), height)[:, None, None]
    return Image.fromarray(values.clip(0, 255).astype(np.uint8))


def static(rng: Random) -> Picture:
    """Noise and nothing else: coloured or grey, fine or coarse."""
    width, height = _frame_size(rng)
    grain = _pick((1, 1, 1, 1, 2, 3), rng)
    shape = (height // grain, width // grain, _pick((1, 3), rng))
    kind = rng.integers(4)
    values = rng.normal(rng.uniform(60, 190), rng.uniform(15, 80), shape) if kind < 1 else rng.uniform(0, 256, shape)
    values = np.where(values > 128, 255.0, 0.0) if kind == 1 else values
    coarse = Image.fromarray(np.broadcast_to(values.clip(0, 255).astype(np.uint8), (*shape[:2], 3)).copy())
    return coarse.resize((width, height), Image.Resampling.NEAREST)


DRAWINGS: dict[str, Callable[[Random], Picture]] = {
    each.__name__: each for each in (page, terminal, diagram, blank, static)
}
