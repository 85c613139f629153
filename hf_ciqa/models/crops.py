"""Computes image sizes and crop positions. Sizes are (height, width)."""

Size = tuple[int, int]
Corner = tuple[int, int]

CROP_POLICIES = ("tiles", "pyiqa", "paper", "center", "whole", "area")
UNCROPPED = ("whole", "area")
# Limits the memory for a very thin image that is enlarged, and for a panorama that is scored whole.
LONGEST_SIDE = 8192


def resized_size(size: Size, smallest: int, largest: int | None, *, whole: bool = False) -> Size:
    """Bring the shorter side between `smallest` and `largest`; the longer follows, rounded down as in torchvision."""
    shorter, longer = sorted(size)
    new_shorter = max(smallest, min(shorter, largest or shorter))
    new_longer = new_shorter * longer // shorter
    if whole or new_shorter > shorter:
        new_longer = min(new_longer, max(LONGEST_SIDE, new_shorter))
    return (new_shorter, new_longer) if size[0] <= size[1] else (new_longer, new_shorter)


def area_size(size: Size, side: int, patch: int) -> Size:
    """About as many pixels as a square of `side`, in whole patches and about the picture's shape.

    >>> area_size((768, 1024), 322, 14)
    (280, 378)
    """
    across = side // patch
    ratio = (size[0] / size[1]) ** 0.5
    rows, columns = (min(max(int(across * each + 0.5), 2), across**2 // 2) for each in (ratio, 1 / ratio))
    return rows * patch, columns * patch


def cell_corners(size: Size, side: int, rows: int, columns: int) -> list[Corner]:
    """The top left corners of a square in the middle of each cell of a grid, row by row."""

    def starts(length: int, count: int) -> list[int]:
        return [min(max((2 * cell + 1) * length // (2 * count) - side // 2, 0), length - side) for cell in range(count)]

    return [(top, left) for top in starts(size[0], rows) for left in starts(size[1], columns)]


def tile_corners(size: Size, crop: int, most: int) -> list[Corner]:
    """Cut the picture into about as many equal cells as crops fit, and take a crop from the middle of each."""
    shorter, longer = sorted(size)
    across = max(1, min((2 * shorter + crop) // (2 * crop), int(most**0.5)))
    along = max(1, min((2 * longer + crop) // (2 * crop), most // across))
    rows, columns = (across, along) if size[0] <= size[1] else (along, across)
    return cell_corners(size, crop, rows, columns)


def grid_corners(size: Size, crop: int, most: int, step: int) -> list[Corner]:
    """LIQE's choice: of the N windows on a grid, numbered row by row, every ⌊N / most⌋-th; all if there are fewer."""
    rows, columns = ((side - crop) // step + 1 for side in size)
    count = min(most, rows * columns)
    stride = rows * columns // count
    return [(index * stride // columns * step, index * stride % columns * step) for index in range(count)]


def crop_corners(policy: str, size: Size, crop: int, most: int) -> list[Corner]:
    """The top left corners of the square crops that a policy takes from an already resized picture."""
    if policy in ("pyiqa", "paper"):
        return grid_corners(size, crop, most, step=48 if policy == "paper" and max(size) >= 1024 else 32)
    return tile_corners(size, crop, 1 if policy == "center" else most)
