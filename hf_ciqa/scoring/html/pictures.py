"""Pictures as data URLs: thumbnails, quality maps, and the tile that cost a picture most."""

import base64
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

from PIL import Image

from ..maps import COLOURS, QualityMap, drawn_map

# Limits the page's size, since noise takes three bytes per pixel in any lossless format.
LARGEST_TILE_SIDE = 512
#: CSS for the legend of a quality map, from the score 1 to 5.
MAP_GRADIENT = f"linear-gradient(to right, {', '.join(COLOURS)})"
MAP_CAVEAT = "The map cannot tell a fault from a choice: an out-of-focus background is low on it too."


class Tile(NamedTuple):
    source: str
    width: int
    height: int
    place: str  # in words
    outline: str  # CSS that lays a box over the picture, at whatever size that is shown


def thumbnail(image: Image.Image, longest_side: int, *, quality: int = 85) -> str:
    scale = min(longest_side / max(image.size), 1)
    size = (max(round(image.width * scale), 1), max(round(image.height * scale), 1))
    return _data_url(image.resize(size, reducing_gap=2), "jpeg", quality=quality, subsampling=0)


def map_thumbnail(image: Image.Image, quality_map: QualityMap, longest_side: int) -> str:
    return thumbnail(drawn_map(image, quality_map, longest_side), longest_side)


def full_size_tile(image: Image.Image, box: Sequence[int]) -> Tile:
    """The picture's own pixels in `box`, or in the middle of a very large one, without loss."""
    left, top, right, bottom = box
    width, height = min(right - left, LARGEST_TILE_SIDE), min(bottom - top, LARGEST_TILE_SIDE)
    x, y = (left + right - width) // 2, (top + bottom - height) // 2
    shares = {
        "left": x / image.width,
        "top": y / image.height,
        "width": width / image.width,
        "height": height / image.height,
    }
    return Tile(
        _data_url(image.crop((x, y, x + width, y + height)), "png"),
        width,
        height,
        f"{width}×{height} pixels, {x} from the left and {y} from the top",
        "; ".join(f"{name}: {share:.2%}" for name, share in shares.items()),
    )


def _data_url(image: Image.Image, form: str, **options: Any) -> str:
    # From bare pixels, so that a page that is passed on carries none of a photo's metadata.
    Image.frombytes("RGB", image.size, image.tobytes()).save(content := io.BytesIO(), form, **options)
    return f"data:image/{form};base64,{base64.b64encode(content.getvalue()).decode()}"
