"""Detects blank frames and pure noise (static), for which no model's score is meaningful."""

import numpy as np
from PIL import Image

# An image is blank if its cell means are all within this many of 255 levels of their median. Cells average out grain.
BLANK_LEVELS = 6
BLANK_CELL = 4
# One cell in this many may differ, to allow for dust and hot pixels. A single printed word covers more.
_CELLS_FOR_A_SPECK = 40_000
# Neighbouring pixels of static are uncorrelated, apart from the correlation that compression adds.
STATIC_CORRELATION = 0.5
PATCH_SIDE = 48
_FEWEST_PIXELS_OF_STATIC = 64


def content_warning(image: Image.Image) -> str | None:
    """Return a warning for a blank or pure-noise RGB image. Pass it at full size, since resizing turns noise grey.

    A sample of a few thousand pixels rules out nearly every photo, and only the remaining images are read in full.
    """
    if _is_blank(image):
        return "blank frame: it is one colour, or nearly, so the score means little"
    if _is_static(image):
        return "static: it is noise with no picture in it, so the score means little"
    return None


def most_specks(cells: int) -> int:
    return cells // _CELLS_FOR_A_SPECK + min(cells // 500, 3)


def _is_blank(image: Image.Image) -> bool:
    # A range far above that of grain means real content. The two extremes at each end are skipped, in case of a speck.
    sample = np.sort(np.asarray(image.resize((8, 8), Image.Resampling.NEAREST))[:, :, 1], axis=None)
    if sample[-3] - sample[2] > 8 * BLANK_LEVELS:
        return False
    cells = image.reduce(BLANK_CELL if min(image.size) >= 4 * BLANK_CELL else 1)
    total = cells.width * cells.height
    specks = most_specks(total)
    for counts in np.reshape(cells.histogram(), (3, 256)):
        median = int(np.searchsorted(counts.cumsum(), total / 2))
        if total - counts[max(median - BLANK_LEVELS, 0) : median + BLANK_LEVELS + 1].sum() > specks:
            return False
    return True


def _is_static(image: Image.Image) -> bool:
    width, height = image.size
    if width * height < _FEWEST_PIXELS_OF_STATIC:
        return False
    across = min(width, PATCH_SIDE**2 // min(height, PATCH_SIDE))
    down = min(height, PATCH_SIDE**2 // across)
    left, top = (width - across) // 2, (height - down) // 2
    patch = np.asarray(image.crop((left, top, left + across, top + down)).convert("L"), np.float32)
    patch -= patch.mean()
    variance = float(np.square(patch).mean())
    neighbours = (lines[1:] * lines[:-1] for lines in (patch, patch.T) if len(lines) > 1)
    if variance < 1 or any(abs(products.mean()) > STATIC_CORRELATION * variance for products in neighbours):
        return False
    # Gravel or a very noisy photo can pass the test above. But the mean of n independent pixels has 1/n of their
    # variance, and any content under the noise makes the cell means vary more than that.
    side = min(max(min(width, height) // 8, 2), 32)
    cell = (min(side, width), min(side, height))
    cells = image.reduce(cell, (0, 0, width - width % cell[0], height - height % cell[1]))
    means = np.asarray(cells.convert("L"), np.float32)
    expected = (variance / (cell[0] * cell[1])) ** 0.5 + 0.25  # the means are rounded
    return bool(means.std() < 1.6 * expected and np.abs(means - means.mean()).max() < 7 * expected)
