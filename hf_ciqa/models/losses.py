"""The papers' equations, as pure functions."""

import math

import torch
from torch import Tensor
from torch.nn import functional

# Inside every root, as in the authors' code, so that the gradient is finite at 0.
_EPSILON = 1e-8
_SMALLEST_SPREAD = 0.05
_PAPERS_SCALE = math.sqrt(2)


def binary_fidelity(predicted: Tensor, target: Tensor) -> Tensor:
    """1 − √(p·g) − √((1−p)(1−g)), element by element (LIQE Eq. 6, LwF-KG Eq. 10).

    >>> round(binary_fidelity(torch.tensor(0.25), torch.tensor(1.0)).item(), 3)
    0.5
    """
    disagreeing = (1 - predicted).clamp(min=0) * (1 - target)
    return 1 - (predicted * target + _EPSILON).sqrt() - (disagreeing + _EPSILON).sqrt()


def categorical_fidelity(predicted: Tensor, target: Tensor) -> Tensor:
    """1 − Σ √(p·g) over the last axis (LIQE Eq. 8 and 9)."""
    return 1 - (predicted * target + _EPSILON).sqrt().sum(-1)


def pair_probability(first: Tensor, second: Tensor, scale: float | Tensor = _PAPERS_SCALE) -> Tensor:
    """Thurstone's Φ((a − b) / scale): how likely the first image is the better (LIQE Eq. 5, LwF-KG Eq. 9)."""
    return torch.special.ndtr((first - second) / scale)


def pairs_within(groups: Tensor, *, disjoint: bool = False) -> tuple[Tensor, Tensor]:
    """The indices of all pairs of images of one group; with `disjoint`, only (0, 1), (2, 3) and so on."""
    first, second = torch.triu_indices(len(groups), len(groups), offset=1, device=groups.device)
    kept = groups[first] == groups[second]
    if disjoint:
        kept &= first // 2 == second // 2
    return first[kept], second[kept]


def ranking_loss(
    scores: Tensor,
    ratings: Tensor,
    groups: Tensor | None = None,
    *,
    sets: Tensor | None = None,
    scale: float = _PAPERS_SCALE,
    disjoint: bool = False,
) -> Tensor:
    """The fidelity of pairs' predicted order to their rated order: a mean in each group, then over the groups.

    All arguments are (images,). A tie counts as one half. With no pair the loss is zero.
    Where `sets` joins several groups, their pairs share one mean.
    """
    groups = torch.zeros_like(ratings, dtype=torch.long) if groups is None else groups
    first, second = pairs_within(groups, disjoint=disjoint)
    if not len(first):
        return scores.sum() * 0
    order = ((ratings[first] - ratings[second]).sign() + 1) / 2
    losses = binary_fidelity(pair_probability(scores[first], scores[second], scale), order)
    _, group_of_pair, pair_counts = (groups if sets is None else sets)[first].unique(
        return_inverse=True, return_counts=True
    )
    return (losses / pair_counts[group_of_pair]).sum() / len(pair_counts)


def ranking_distillation(
    scores: Tensor, teacher: Tensor, groups: Tensor, *, scale: float = _PAPERS_SCALE, disjoint: bool = False
) -> Tensor:
    """The fidelity of each head's pair probabilities to the teacher's, summed over heads (LwF-KG Eq. 11).

    `scores` and `teacher` are (images, heads).
    """
    first, second = pairs_within(groups, disjoint=disjoint)
    now, before = (pair_probability(each[first], each[second], scale) for each in (scores, teacher))
    return binary_fidelity(now, before).sum() / max(len(first), 1)


def scene_loss(probabilities: Tensor, labels: Tensor, *, softmax: bool = False) -> Tensor:
    """LIQE Eq. 7, or Eq. 8 with `softmax`. `labels` is multi-hot, (images, scenes); a row of zeros is skipped."""
    labelled = labels.sum(-1) > 0
    predicted, target = probabilities[labelled], labels[labelled].float()
    if softmax:
        losses = categorical_fidelity(predicted, target / target.sum(-1, keepdim=True))
    else:
        losses = binary_fidelity(predicted, target).mean(-1)
    return losses.sum() / max(len(losses), 1)


def distortion_loss(probabilities: Tensor, labels: Tensor) -> Tensor:
    """LIQE Eq. 9. `labels` holds class indices, (images,); a negative one is skipped."""
    labelled = labels >= 0
    losses = categorical_fidelity(probabilities[labelled], functional.one_hot(labels[labelled], probabilities.shape[1]))
    return losses.sum() / max(len(losses), 1)


def dynamic_weights(last: Tensor, before_last: Tensor, temperature: float = 2.0) -> Tensor:
    """LIQE Eq. 11 from two epochs' mean losses, scaled to sum to the number of tasks as in the authors' code."""
    rates = torch.where(before_last > 0, last / before_last, 1.0)
    return len(last) * (rates / temperature).softmax(0)


def feature_distillation(features: Tensor, earlier: Tensor) -> Tensor:
    """The mean Euclidean distance between two extractors' features (LIQA Eq. 2)."""
    return (features - earlier).norm(dim=-1).mean()


def _levels(like: Tensor) -> Tensor:
    return torch.arange(1, 6, device=like.device, dtype=like.dtype)


def rating_distribution(mean: Tensor, spread: Tensor) -> Tensor:
    """A truncated Gaussian read at the levels 1 to 5 (SFUDA Eq. 1 to 3): (images,) twice gives (images, 5)."""
    distances = (_levels(mean) - mean[:, None]) / spread.clamp(min=_SMALLEST_SPREAD)[:, None]
    return (-distances.square() / 2).softmax(-1)


def rating_moments(distribution: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and standard deviation of distributions over the levels 1 to 5."""
    mean = (distribution * _levels(distribution)).sum(-1)
    variance = (distribution * (_levels(distribution) - mean[:, None]).square()).sum(-1)
    return mean, (variance + _EPSILON).sqrt()


def _cross_entropy(target: Tensor, predicted: Tensor) -> Tensor:
    return -(target * predicted.clamp(min=1e-30).log()).sum(-1).mean()


def distribution_loss(distribution: Tensor, mean: Tensor, spread: Tensor) -> Tensor:
    """SFUDA Eq. 5: cross-entropy to the rated distribution, plus the squared error of the mean."""
    squared_error = functional.mse_loss(rating_moments(distribution)[0], mean)
    return _cross_entropy(rating_distribution(mean, spread), distribution) + squared_error


def entropy_loss(distribution: Tensor) -> Tensor:
    """The mean entropy of the images' distributions (SFUDA Eq. 12)."""
    return _cross_entropy(distribution, distribution)


def diversity(distribution: Tensor) -> Tensor:
    """The entropy of the batch's mean distribution (SFUDA Eq. 13), which adaptation raises."""
    return entropy_loss(distribution.mean(0))


def gaussian_loss(distribution: Tensor) -> Tensor:
    """Cross-entropy to the Gaussian with the prediction's own mean and spread (SFUDA Eq. 14 and 15)."""
    return _cross_entropy(rating_distribution(*rating_moments(distribution.detach())), distribution)
