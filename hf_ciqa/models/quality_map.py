"""A map of local quality, from a score for each patch of a vision transformer and the damage in a grid of tiles."""

import torch
from torch import Tensor
from torch.nn import functional

# In cells. A single patch or tile is noisy, since content changes its score about as much as distortion does.
_SMOOTHING_SIGMA = 2.0


def _gaussian_weights(length: int, device: torch.device) -> Tensor:
    """(length, length). Each row sums to 1, so that cells at an edge are not drawn to zero."""
    places = torch.arange(length, device=device)
    return (-((places[:, None] - places) / _SMOOTHING_SIGMA).square() / 2).softmax(1)


def _smoothed(cells: Tensor) -> Tensor:
    down, across = (_gaussian_weights(length, cells.device) for length in cells.shape)
    return down @ cells @ across.T


def local_quality(score: Tensor, patch_scores: Tensor, tile_damage: Tensor | None = None) -> Tensor:
    """Scores from 1 to 5 in the shape of `patch_scores`, (rows, columns).

    Each cell is 1 + c (patch score − 1)(1 − damage), with both factors smoothed. `tile_damage`, from 0 to 1, is on a
    grid of its own over the same picture. The constant c makes the mean of the cells the picture's `score`, before any
    above 5 are cut off.

    >>> local_quality(torch.tensor(3.0), torch.full((1, 2), 4.0)).tolist()
    [[3.0, 3.0]]
    """
    above_worst = _smoothed(patch_scores - 1)
    if tile_damage is not None:
        damage = functional.interpolate(tile_damage[None, None], patch_scores.shape, mode="bilinear")[0, 0]
        above_worst = above_worst * _smoothed(1 - damage)
    above_worst = above_worst.clamp(min=1e-6)
    return (1 + (score - 1) * above_worst / above_worst.mean()).clamp(max=5)
