"""The Pillow path's operations in torch, for a batch (images, 3, height, width) of 8-bit pictures on any device.

Nothing here waits for the device, so a GPU can work through one batch while the next is queued.
"""

from collections.abc import Sequence
from typing import Any

import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional

from .crops import Corner, Size
from .image_arrays import MEAN_OVERSHOOT, MOST_OVERSHOOT
from .image_content import BLANK_CELL, BLANK_LEVELS, PATCH_SIDE, STATIC_CORRELATION, most_specks
from .tiles import chosen_ranks

#: Smaller pictures use the Pillow path, which has special cases for them.
SMALLEST_SIDE = PATCH_SIDE
# Whether height and width swap, and the axes that are then reversed.
_TURNS: dict[Image.Transpose | None, tuple[bool, tuple[int, ...]]] = {
    None: (False, ()),
    Image.Transpose.FLIP_LEFT_RIGHT: (False, (-1,)),
    Image.Transpose.FLIP_TOP_BOTTOM: (False, (-2,)),
    Image.Transpose.ROTATE_180: (False, (-2, -1)),
    Image.Transpose.TRANSPOSE: (True, ()),
    Image.Transpose.ROTATE_270: (True, (-1,)),
    Image.Transpose.ROTATE_90: (True, (-2,)),
    Image.Transpose.TRANSVERSE: (True, (-2, -1)),
}


def as_channels_first(source: Any) -> Tensor | None:
    """Return an unambiguous grey or RGB tensor, 8-bit or floating-point, as (3, height, width), or else None."""
    if not isinstance(source, Tensor) or source.ndim != 3:
        return None
    pixels = source.detach() if source.shape[0] in (1, 3) else source.detach().permute(2, 0, 1)
    is_picture = pixels.shape[0] in (1, 3) and min(pixels.shape[1:]) >= SMALLEST_SIDE
    has_usual_type = pixels.dtype == torch.uint8 or pixels.is_floating_point()
    return pixels.expand(3, -1, -1) if is_picture and has_usual_type else None


def eight_bits(pixels: Tensor) -> Tensor:
    return (pixels.float() * 255).clamp_(0, 255).round_().to(torch.uint8) if pixels.is_floating_point() else pixels


def out_of_range(pixels: Tensor) -> Tensor:
    """(images,): true where `check_unit_range` would refuse a floating-point picture."""
    if not pixels.is_floating_point():
        return pixels.new_zeros(len(pixels), dtype=torch.bool)
    overshoot = (pixels - pixels.clamp(0, 1)).float().abs_().flatten(1)
    return ~((overshoot.amax(1) <= MOST_OVERSHOOT) & (overshoot.mean(1) <= MEAN_OVERSHOOT))


def turned_size(size: Size, turn: Image.Transpose | None) -> Size:
    return size[::-1] if _TURNS[turn][0] else size


def turned(pixels: Tensor, turn: Image.Transpose | None) -> Tensor:
    swaps, reversed_axes = _TURNS[turn]
    pixels = pixels.transpose(-2, -1) if swaps else pixels
    return pixels.flip(reversed_axes) if reversed_axes else pixels


def resized(pixels: Tensor, size: Size, resampling: Image.Resampling, *, in_float: bool = False) -> Tensor:
    """As Pillow resizes: one axis after the other, rounding after each unless `in_float`."""
    height, width = pixels.shape[2:]
    is_vertical_first = height - size[0] > max(0, 2 * (width - size[1]))
    halfway = (size[0], width) if is_vertical_first else (height, size[1])
    for step in [size] if in_float else [halfway, size]:
        if step != pixels.shape[2:]:
            exact = pixels.to(torch.float32, memory_format=torch.contiguous_format)
            exact = functional.interpolate(exact, step, mode=resampling.name.lower(), antialias=True)
            pixels = exact.add_(0.5).clamp_(0, 255).to(torch.uint8)
    return pixels


def squares(pixels: Tensor, corners: Sequence[Corner], side: int) -> Tensor:
    """(images, corners, 3, side, side)."""
    # Channels stay last in memory, which is how the convolutions want them.
    rows = pixels.permute(0, 2, 3, 1)
    parts = [rows[:, top : top + side, left : left + side] for top, left in corners]
    return torch.stack(parts, dim=1).permute(0, 1, 4, 2, 3)


def grid_cells(pixels: Tensor, side: int) -> Tensor:
    """The cells of the centred grid that tiles are chosen from: (images, rows, columns, 3, side, side)."""
    top, left = (length % side // 2 for length in pixels.shape[2:])
    return pixels[:, :, top:, left:].unfold(2, side, side).unfold(3, side, side).permute(0, 2, 3, 1, 4, 5)


def chosen_cells(cells: Tensor, count: int) -> Tensor:
    """(images, count): the cells that `detail_corners` chooses, numbered row by row."""
    green = cells[:, :, :, 1]
    lattice = green[..., :-1:2, :-1:2].to(torch.int16)
    steps = (green[..., 1::2, :-1:2] - lattice).abs_() + (green[..., :-1:2, 1::2] - lattice).abs_()
    order = steps.sum((3, 4)).flatten(1).argsort(dim=1, descending=True, stable=True)
    return torch.stack([order[:, rank] for rank in chosen_ranks(order.shape[1], count)], dim=1)


def taken(cells: Tensor, chosen: Tensor) -> Tensor:
    """(images, chosen, 3, side, side)."""
    images, columns = torch.arange(len(cells), device=cells.device)[:, None], cells.shape[2]
    return cells[images, chosen // columns, chosen % columns]


def may_be_blank(pixels: Tensor) -> Tensor:
    """(images,): false only where `content_warning` cannot find a blank frame."""
    cells = functional.avg_pool2d(pixels[:, 1].float(), BLANK_CELL, ceil_mode=True).flatten(1)
    # A blank frame's cells lie near their median, and so within twice that of their mean. The rest is for rounding.
    differing = (cells - cells.mean(1, keepdim=True)).abs_() > 2 * BLANK_LEVELS + 3
    return differing.sum(1) <= most_specks(cells.shape[1])


def central_patch(pixels: Tensor) -> Tensor:
    top, left = ((length - PATCH_SIDE) // 2 for length in pixels.shape[2:])
    return pixels[:, :, top : top + PATCH_SIDE, left : left + PATCH_SIDE]


def may_be_static(patches: Tensor) -> Tensor:
    """(images,), from each picture's `central_patch`: false only where `content_warning` cannot find static."""
    red, green, blue = patches.int().unbind(1)
    grey = ((19595 * red + 38470 * green + 7471 * blue + 2**15) // 2**16).float()  # as Pillow's mode L
    grey = grey - grey.mean((1, 2), keepdim=True)
    variance = grey.square().mean((1, 2))
    down, across = (grey[:, 1:] * grey[:, :-1]).mean((1, 2)), (grey[:, :, 1:] * grey[:, :, :-1]).mean((1, 2))
    # With a margin, as sums round differently on each device.
    return (variance > 0.99) & (torch.maximum(down.abs(), across.abs()) < 1.01 * STATIC_CORRELATION * variance)
