"""Chooses the background for a transparent picture. A white drawing on white would look blank."""

import numpy as np
from PIL import Image

WHITE, BLACK = (255, 255, 255), (0, 0, 0)
# Out of 255: the least opacity that counts as visible, and the least lightness that is invisible on white.
_VISIBLE, _PALE = 16, 224
_STRIP_PIXELS = 2**20


def background_for(image: Image.Image) -> tuple[tuple[int, int, int], str | None]:
    """White unless that would hide everything, and a warning if it would hide most. For 8-bit modes."""
    if not image.has_transparency_data:
        return WHITE, None
    if "A" in image.getbands() and image.getchannel("A").getextrema()[0] >= _VISIBLE:  # type: ignore[operator]
        return WHITE, None
    counts = np.zeros(256, int)
    rows = max(1, _STRIP_PIXELS // image.width)
    for top in range(0, image.height, rows):
        strip = image.crop((0, top, image.width, min(top + rows, image.height)))
        strip = strip.convert("LA" if image.mode in ("LA", "La") else "RGBA")
        counts += strip.convert("L").histogram(strip.getchannel("A").point(lambda opacity: opacity >= _VISIBLE))
    if not (visible := counts.sum()):
        return WHITE, "transparency: the whole picture is transparent, or nearly"
    clear, pale = 1 - visible / (image.width * image.height), counts[_PALE:].sum() / visible
    if pale >= 0.99 and clear >= 0.05:
        return BLACK, "transparency: the picture is white on a transparent ground, so it was laid on black"
    # This excludes pages and screenshots, which are mostly white but transparent only at the corners or margins.
    if pale >= 0.5 and clear >= 0.5:
        return WHITE, "transparency: most of the picture is white, and was lost on the white that it was laid on"
    return WHITE, None
