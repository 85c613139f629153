"""The papers' equations, as pure functions.

In shapes, N counts the images of a batch, C classes and H heads; * is any shape, and () a scalar.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

# This is added inside every square root, as in the authors' code, so that the gradient is finite at 0.
_EPSILON = 1e-8
_SMALLEST_SPREAD = 0.05
_PAPERS_SCALE = math.sqrt(2)


def binary_fidelity(predicted: Tensor, target: Tensor) -> Tensor:
    """The fidelity loss of probabilities p against targets g (LIQE Eq. 6, LwF-KG Eq. 10).

        ℓ(p, g) = 1 − √(p·g) − √((1 − p)(1 − g))

    Shapes: `predicted` (*) and `target` (*) give (*).

    >>> round(binary_fidelity(torch.tensor(0.25), torch.tensor(1.0)).item(), 3)
    0.5
    """
    disagreeing = (1 - predicted).clamp(min=0) * (1 - target)
    return 1 - (predicted * target + _EPSILON).sqrt() - (disagreeing + _EPSILON).sqrt()


def categorical_fidelity(predicted: Tensor, target: Tensor) -> Tensor:
    """The fidelity loss of a distribution p against a target g (LIQE Eq. 8 and 9).

        ℓ(p, g) = 1 − Σ_c √(p_c·g_c)

    Shapes: `predicted` (*, C) and `target` (*, C) give (*).

    >>> round(categorical_fidelity(torch.tensor([0.64, 0.36]), torch.tensor([1.0, 0.0])).item(), 3)
    0.2
    """
    return 1 - (predicted * target + _EPSILON).sqrt().sum(-1)


def pair_probability(first: Tensor, second: Tensor, scale: float | Tensor = _PAPERS_SCALE) -> Tensor:
    """How likely the image with score a is better than that with score b, after Thurstone (LIQE Eq. 5, LwF-KG Eq. 9).

        P(a, b) = Φ((a − b) / scale), where Φ is the standard normal distribution function

    Shapes: `first` (*), `second` (*) and `scale`, a number or (*), give (*).

    >>> round(pair_probability(torch.tensor(4.0), torch.tensor(3.0)).item(), 3)
    0.76
    """
    return torch.special.ndtr((first - second) / scale)


def pairs_within(groups: Tensor, *, disjoint: bool = False) -> tuple[Tensor, Tensor]:
    """The indices of all pairs of images of one group; with `disjoint`, only (0, 1), (2, 3) and so on.

        {(i, j) : i < j and group_i = group_j}

    Shapes: `groups` (N,) gives (pairs,) twice.

    >>> pairs_within(torch.tensor([7, 7, 9, 7]))
    (tensor([0, 0, 1]), tensor([1, 3, 3]))
    """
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

        L = mean over groups of the mean over their pairs (i, j) of ℓ(P(s_i, s_j), (sign(r_i − r_j) + 1) / 2)

    ℓ is `binary_fidelity` and P is `pair_probability`. A tie counts as one half. With no pair the loss is zero.
    Where `sets` joins several groups, their pairs share one mean.

    Shapes: `scores`, `ratings`, `groups` and `sets`, each (N,), give ().

    >>> ratings = torch.tensor([5.0, 1.0])
    >>> [round(ranking_loss(torch.tensor(scores), ratings).item(), 3) for scores in ([4.0, 3.0], [3.0, 4.0])]
    [0.128, 0.51]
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

        L = mean over pairs (i, j) within a group of Σ_h ℓ(P(s_ih, s_jh), P(t_ih, t_jh))

    Shapes: `scores` (N, H), `teacher` (N, H) and `groups` (N,) give ().

    >>> scores, teacher = torch.tensor([[3.0], [4.0]]), torch.tensor([[4.0], [3.0]])
    >>> round(ranking_distillation(scores, teacher, groups=torch.tensor([0, 0])).item(), 3)
    0.146
    """
    first, second = pairs_within(groups, disjoint=disjoint)
    now, before = (pair_probability(each[first], each[second], scale) for each in (scores, teacher))
    return binary_fidelity(now, before).sum() / max(len(first), 1)


def scene_loss(probabilities: Tensor, labels: Tensor, *, softmax: bool = False) -> Tensor:
    """LIQE Eq. 7, or Eq. 8 with `softmax`, as a mean over the images. A row of `labels` that is all zeros is skipped.

        Eq. 7: mean_c ℓ(p_c, y_c)        Eq. 8: 1 − Σ_c √(p_c·y_c / Σ y)

    Shapes: `probabilities` (N, C) and multi-hot `labels` (N, C) give ().

    >>> round(scene_loss(torch.tensor([[0.64, 0.36], [0.5, 0.5]]), torch.tensor([[1, 0], [0, 0]])).item(), 3)
    0.2
    """
    labelled = labels.sum(-1) > 0
    predicted, target = probabilities[labelled], labels[labelled].float()
    if softmax:
        losses = categorical_fidelity(predicted, target / target.sum(-1, keepdim=True))
    else:
        losses = binary_fidelity(predicted, target).mean(-1)
    return losses.sum() / max(len(losses), 1)


def distortion_loss(probabilities: Tensor, labels: Tensor) -> Tensor:
    """LIQE Eq. 9, as a mean over the images. One with a negative label is skipped.

        ℓ = 1 − √p_y, where y is the image's class

    Shapes: `probabilities` (N, C) and class indices `labels` (N,) give ().

    >>> round(distortion_loss(torch.tensor([[0.64, 0.36], [0.5, 0.5]]), torch.tensor([1, -1])).item(), 3)
    0.4
    """
    labelled = labels >= 0
    losses = categorical_fidelity(probabilities[labelled], functional.one_hot(labels[labelled], probabilities.shape[1]))
    return losses.sum() / max(len(losses), 1)


def dynamic_weights(last: Tensor, before_last: Tensor, temperature: float = 2.0) -> Tensor:
    """LIQE Eq. 11 from two epochs' mean losses, scaled to sum to the number of tasks as in the authors' code.

        w = K·softmax(last / before_last / temperature), so a task that improves slowly weighs more

    Shapes: `last` (K,) and `before_last` (K,), for K tasks, give (K,).

    >>> dynamic_weights(torch.tensor([1.0, 0.5]), torch.tensor([1.0, 1.0]))
    tensor([1.1244, 0.8756])
    """
    rates = torch.where(before_last > 0, last / before_last, 1.0)
    return len(last) * (rates / temperature).softmax(0)


def feature_distillation(features: Tensor, earlier: Tensor) -> Tensor:
    """The mean Euclidean distance between two extractors' features (LIQA Eq. 2).

        L = mean_n ‖f_n − e_n‖₂

    Shapes: `features` (N, width) and `earlier` (N, width) give ().

    >>> feature_distillation(torch.tensor([[3.0, 4.0], [0.0, 0.0]]), torch.zeros(2, 2))
    tensor(2.5000)
    """
    return (features - earlier).norm(dim=-1).mean()


def _levels(like: Tensor) -> Tensor:
    return torch.arange(1, 6, device=like.device, dtype=like.dtype)


def rating_distribution(mean: Tensor, spread: Tensor) -> Tensor:
    """A truncated Gaussian read at the levels k = 1 to 5 (SFUDA Eq. 1 to 3). σ counts as at least 0.05.

        q_k ∝ exp(−(k − μ)² / 2σ²), with Σ_k q_k = 1

    Shapes: `mean` (N,) and `spread` (N,) give (N, 5).

    >>> rating_distribution(torch.tensor([3.0]), torch.tensor([1.0]))
    tensor([[0.0545, 0.2442, 0.4026, 0.2442, 0.0545]])
    """
    distances = (_levels(mean) - mean[:, None]) / spread.clamp(min=_SMALLEST_SPREAD)[:, None]
    return (-distances.square() / 2).softmax(-1)


def rating_moments(distribution: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and standard deviation of distributions over the levels k = 1 to 5.

        μ = Σ_k k·p_k        σ = √(Σ_k (k − μ)²·p_k)

    Shapes: `distribution` (N, 5) gives (N,) twice.

    >>> rating_moments(torch.tensor([[0.0, 0.0, 0.5, 0.5, 0.0]]))
    (tensor([3.5000]), tensor([0.5000]))
    """
    mean = (distribution * _levels(distribution)).sum(-1)
    variance = (distribution * (_levels(distribution) - mean[:, None]).square()).sum(-1)
    return mean, (variance + _EPSILON).sqrt()


def _cross_entropy(target: Tensor, predicted: Tensor) -> Tensor:
    return -(target * predicted.clamp(min=1e-30).log()).sum(-1).mean()


def distribution_loss(distribution: Tensor, mean: Tensor, spread: Tensor) -> Tensor:
    """SFUDA Eq. 5: cross-entropy to the rated distribution q, plus the squared error of the mean.

        L = mean_n (−Σ_k q_k·log p_k + (μ(p) − mean)²), where q = `rating_distribution(mean, spread)`

    Shapes: `distribution` (N, 5), `mean` (N,) and `spread` (N,) give ().

    >>> distribution_loss(torch.full((1, 5), 0.2), torch.tensor([4.0]), torch.tensor([0.7]))  # log 5 + 1
    tensor(2.6094)
    """
    squared_error = functional.mse_loss(rating_moments(distribution)[0], mean)
    return _cross_entropy(rating_distribution(mean, spread), distribution) + squared_error


def entropy_loss(distribution: Tensor) -> Tensor:
    """The mean entropy of the images' distributions (SFUDA Eq. 12).

        L = mean_n −Σ_k p_k·log p_k

    Shapes: `distribution` (N, 5) gives ().

    >>> entropy_loss(torch.tensor([[0.0, 0.0, 0.5, 0.5, 0.0]]))  # log 2
    tensor(0.6931)
    """
    return _cross_entropy(distribution, distribution)


def diversity(distribution: Tensor) -> Tensor:
    """The entropy of the batch's mean distribution (SFUDA Eq. 13), which adaptation raises.

        D = −Σ_k m_k·log m_k, where m = mean_n p

    Shapes: `distribution` (N, 5) gives ().

    >>> diversity(torch.eye(5))  # five images, each sure of another level: log 5
    tensor(1.6094)
    """
    return entropy_loss(distribution.mean(0))


def gaussian_loss(distribution: Tensor) -> Tensor:
    """Cross-entropy to the Gaussian with the prediction's own mean and spread (SFUDA Eq. 14 and 15).

        L = mean_n −Σ_k q_k·log p_k, where q = `rating_distribution(μ(p), σ(p))` passes no gradient

    Shapes: `distribution` (N, 5) gives ().

    >>> one_peak, two_peaks = torch.tensor([[0.05, 0.25, 0.4, 0.25, 0.05]]), torch.tensor([[0.4, 0.05, 0.1, 0.05, 0.4]])
    >>> [round(gaussian_loss(each).item(), 2) for each in (one_peak, two_peaks)]
    [1.34, 2.22]
    """
    return _cross_entropy(rating_distribution(*rating_moments(distribution.detach())), distribution)
