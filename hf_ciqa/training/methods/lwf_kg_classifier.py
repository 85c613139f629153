"""Fits the classifier that decides how much weight a taught head gets on each picture.

No earlier picture is kept, so each task is represented by the prototypes that its gate makes of its centroids.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy import stats
from scipy.optimize import brentq
from torch import Tensor

_PENALTY = 0.1
_STEEPNESS = 8.0  # logits between the earlier tasks' mean prototype and the new task's
_LEAST_SEPARATION = 0.1  # of the two classes' mean outputs, which would be 1 for a perfect classifier
_ENOUGH = 0.85  # of the weight on its own pictures; more would only take other pictures
_SAME_KIND = 0.8  # the area under the ROC curve, below which two tasks' pictures cannot be told apart
_COVERED = 0.8  # of the weight on its own pictures, from which a head has no need to override another task
_CERTAIN = 30.0  # a logit whose sigmoid is 1
_QUANTILES = (np.arange(500) + 0.5) / 500
_MOST_SINGLED_OUT = 2  # tasks; with more overridden, too few prototypes are left to protect the others


@dataclass(frozen=True)
class Fit:
    """`coefficients` has an entry for each prototype that took part, by task."""

    coefficients: dict[str, Tensor]
    bias: float
    bandwidth: float
    coverage: float = 1.0  # the mean weight of the new head on its own prototypes, each left out of the fit
    protected: Sequence[str] = ()  # the tasks that are not overridden, from the one that limits the new head most


class ClassifierFitter:
    """Kernel ridge regression of one task's prototypes against the others'. The new task is the last of `prototypes`.

    The bias keeps the mean square of the new head's weight on each earlier task at `overlap` or less, since the
    squared error that mixing adds to a score, and with it the loss of SRCC, grows with that square.
    """

    def __init__(self, prototypes: Mapping[str, Tensor], originals: Collection[str], overlap: float) -> None:
        *self.earlier, self.new = prototypes
        points = torch.cat(list(prototypes.values())).cpu().double()
        sizes = [len(each) for each in prototypes.values()]
        self.rows = dict(zip(prototypes, torch.arange(len(points)).split(sizes), strict=True))
        self.bandwidth = max(points.var(0, correction=0).sum().item(), 1e-9)
        self.kernel = (-torch.cdist(points, points).square() / self.bandwidth).exp()
        self.originals, self.overlap = originals, overlap

    def levels(self) -> list[Fit]:
        """Fits that override no earlier task, then one more at a time, and last all that may be overridden.

        Those are the `originals`, and any other task whose pictures cannot be told from the new ones. Once
        the new head has its pictures, the remaining levels repeat that fit.
        """
        may_go = {name for name in self.earlier if name in self.originals or self._is_same_kind(name)}
        fits = [self.against(self.earlier)]
        for count in (*[1] * _MOST_SINGLED_OUT, len(may_go)):
            fit = fits[-1]
            going = [name for name in fit.protected if name in may_go][:count]
            if going and fit.coverage < _COVERED:
                fit = self.against([name for name in fit.protected if name not in going])
            fits.append(fit)
        return fits

    def against(self, protected: Sequence[str]) -> Fit:
        if not protected:
            return Fit({}, _CERTAIN, self.bandwidth)
        duals, left_out = self._regression(protected)
        own, others = left_out[self.new], torch.cat([left_out[name] for name in protected])
        scale = _STEEPNESS / max((own.mean() - others.mean()).item(), _LEAST_SEPARATION)
        limits = {name: _largest_bias(scale * left_out[name], self.overlap) for name in protected}
        bias = min(*limits.values(), _shift_for(scale * own, _ENOUGH, power=1))
        coverage = (scale * own + bias).sigmoid().mean().item()
        coefficients = {name: scale * each for name, each in duals.items()}
        return Fit(coefficients, bias, self.bandwidth, coverage, sorted(limits, key=limits.__getitem__))

    def _regression(self, protected: Sequence[str]) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """For each task's prototypes, their coefficients and their leave-one-out outputs."""
        names = [*protected, self.new]
        rows, sizes = torch.cat([self.rows[name] for name in names]), [len(self.rows[name]) for name in names]
        targets = (torch.arange(len(rows)) >= len(rows) - sizes[-1]).double()
        gram = self.kernel[rows][:, rows] + _PENALTY * torch.eye(len(rows))
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(gram))
        duals = inverse @ targets
        left_out = targets - duals / inverse.diagonal()
        return dict(zip(names, duals.split(sizes), strict=True)), dict(zip(names, left_out.split(sizes), strict=True))

    def _is_same_kind(self, name: str) -> bool:
        left_out = self._regression([name])[1]
        return (left_out[self.new][:, None] > left_out[name]).double().mean().item() < _SAME_KIND


def _largest_bias(logits: Tensor, overlap: float) -> float:
    """The limit that one earlier task sets. A t distribution models the tail, which a few prototypes would miss."""
    count = len(logits)
    spread = logits.std().item() * (1 + 1 / count) ** 0.5 if count > 1 else _STEEPNESS / 4
    modelled = logits.mean() + spread * torch.from_numpy(stats.t.ppf(_QUANTILES, max(count - 1, 10)))
    return min(_shift_for(each, overlap, power=2) for each in (logits, modelled))


def _shift_for(logits: Tensor, mean: float, power: int) -> float:
    """What to add to logits, so that this power of their sigmoids has this mean.

    >>> round(_shift_for(torch.tensor([1.0, 5.0]), 0.5, power=1), 3)
    -3.0
    """
    bound = logits.abs().max().item() + 20
    return brentq(lambda shift: (logits + shift).sigmoid().pow(power).mean().item() - mean, -bound, bound)
