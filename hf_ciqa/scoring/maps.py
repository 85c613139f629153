"""Quality maps as pictures: drawn over their photo on one fixed colour scale, and written to a folder."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xxhash
from PIL import Image

from ..files import StrPath, replacing
from ..models.errors import InputError
from .shards.members import is_remote

#: The colours of the scores 1 to 5, from red through yellow to blue, which colour-blind readers can tell apart.
COLOURS = ("#b2001e", "#f4602d", "#ffe07a", "#8cc6e4", "#2b62b0")
LONGEST_SIDE = 1024
_OPACITY = 0.55
# In each written file, so that a later run knows which files it may replace.
_COMMENT = b"hf-ciqa quality map"
_LONGEST_NAME_BYTES = 150

QualityMap = Sequence[Sequence[float]]


def coloured_map(quality_map: QualityMap, size: tuple[int, int]) -> Image.Image:
    """The map alone, enlarged smoothly to (width, height)."""
    levels = (np.clip(np.asarray(quality_map, np.float32), 1, 5) - 1) * (255 / 4)
    image = Image.fromarray(levels.round().astype(np.uint8)).resize(size, Image.Resampling.BICUBIC)
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS]).T
    palette = np.stack([np.interp(np.linspace(1, 5, 256), range(1, 6), each) for each in channels], axis=1)
    image.putpalette(palette.round().astype(np.uint8).tobytes())
    return image.convert("RGB")


def drawn_map(picture: Image.Image, quality_map: QualityMap, longest_side: int = LONGEST_SIDE) -> Image.Image:
    """The map over an upright picture, which is made grey so that its own colours cannot be taken for scores."""
    scale = min(longest_side / max(picture.size), 1)
    size = (max(round(picture.width * scale), 1), max(round(picture.height * scale), 1))
    grey = picture.convert("L").resize(size, reducing_gap=2).convert("RGB")
    return Image.blend(grey, coloured_map(quality_map, size), _OPACITY)


def map_name(source: str) -> str:
    """The file's name for a path, a shard's member or a URL: its last part, and a hash of the whole.

    >>> map_name("https://example.com/cats/tom.png?size=large")
    'tom.png.02052587c77faf24.jpg'
    """
    # Not normalised, since `a.tar::x/../y.jpg` and `a.tar::y.jpg` are two members.
    whole = source if is_remote(source) else os.path.join(Path.cwd(), source)  # noqa: PTH118
    last = re.split(r"[/\\]|::", source if "::" in source or not is_remote(source) else source.partition("?")[0])[-1]
    readable = re.sub(r"[^\w.-]+", "_", last).encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore").lstrip(".-")
    return f"{readable or 'image'}.{xxhash.xxh3_64_hexdigest(os.fsencode(whole))}.jpg"


def write_map(folder: StrPath, source: str, picture: Image.Image, quality_map: QualityMap) -> Path:
    """Write the map of the picture from `source` in one step. Only an earlier map is ever replaced."""
    path = Path(folder, map_name(source))
    if os.path.lexists(path) and not is_a_map(path):
        raise InputError(f"{path}: is not a quality map, and is never overwritten; choose another folder for the maps")
    try:
        with replacing(path) as draft:
            drawn_map(picture, quality_map).save(draft, "JPEG", quality=88, comment=_COMMENT)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    return path


def is_a_map(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    try:
        with Image.open(path, formats=["JPEG"]) as image:
            return bool(image.info.get("comment") == _COMMENT)
    except OSError:
        return False
