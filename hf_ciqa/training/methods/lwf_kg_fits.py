"""What LwF-KG fits outside the training loop: a task's gate, and a head's starting point."""

from collections.abc import Sequence
from typing import Any

import torch
from scipy.optimize import brentq
from sklearn.cluster import KMeans
from torch import Tensor
from torch.nn import functional

_RIDGES = torch.logspace(-2, 2.5, 19, dtype=torch.float64)  # times the mean squared length of a feature
_DISCRIMINANT = 10.0  # logits of the gate between the earlier tasks' usual picture and the new task's
_MOST_COMPARED = 500
_ENOUGH = 0.99  # of the weight on its own pictures; reaching further only takes other pictures


def fit_gate(gate: Any, features: Tensor, *, images_per_centroid: int, restarts: int) -> None:
    if gate.kind == "mean":
        gate.centroids.copy_(functional.normalize(features.mean(0, keepdim=True), dim=-1))
    elif gate.kind == "kmeans":
        slots = len(gate.centroids)
        count = max(1, min(slots, len(features.cpu().unique(dim=0)) // images_per_centroid))
        found = KMeans(count, n_init=restarts, max_iter=1000, random_state=0).fit(features.cpu().numpy())
        # With fewer centroids than slots, repeats fill the rest and change no distance.
        gate.centroids.copy_(torch.from_numpy(found.cluster_centers_)[torch.arange(slots) % count])
    else:
        optimiser = torch.optim.Adam(gate.requires_grad_(True).parameters(), 3e-3, weight_decay=5e-4)
        for epoch in range(20):
            optimiser.param_groups[0]["lr"] = 3e-3 * 0.1 ** (epoch // 10)
            for rows in torch.randperm(len(features)).split(16):
                optimiser.zero_grad()
                gate(features[rows]).mean().backward()
                optimiser.step()


def fit_reach(gates: Sequence[Any], features: Tensor, *, temperature: float, overlap: float) -> None:
    """Let the last gate take its own pictures, until it has `overlap` of the weight on those of some earlier task.

    The nearest of few centroids is far even from their own kind, so a gate of few pictures loses to the earlier ones.
    No earlier pictures are kept. Each task's centroids stand in for them, each measured against the others.
    Means of many pictures lie closer together than pictures do, so the real overlap may be twice as large.
    """
    *earlier, _ = stand_ins = [gate.centroids.float().unique(dim=0) for gate in gates]
    known = functional.normalize(torch.cat(earlier), dim=-1)
    rows = torch.cat([known, features[:_MOST_COMPARED]])
    is_new = (torch.arange(len(rows)) >= len(known)).to(rows)
    weights, left_out = (each * _DISCRIMINANT / temperature for each in ridge(rows, is_new))
    level = is_new.mean() * _DISCRIMINANT / temperature - rows.mean(0) @ weights
    # The fit has seen these rows, and flatters them; the new task's mean held-out value serves for its centroids.
    linear = [*left_out[: len(known)].split([len(each) for each in earlier]), left_out[len(known) :].mean()]
    gates[-1].reach.zero_()
    margins = []
    for task, (points, term) in enumerate(zip(stand_ins, linear, strict=True)):
        distances = torch.stack([gate(points) for gate in gates], dim=1)
        if len(points) > 1:
            distances[:, task] = gates[task].less_reach(torch.cdist(points, points).kthvalue(2).values, points)
        logits = -temperature * distances
        margins.append((logits[:, -1] + temperature * term - logits[:, :-1].logsumexp(1)).cpu())
    shifts = [_shift_for(each, overlap) for each in margins[:-1]] + [max(_shift_for(margins[-1], _ENOUGH), 0)]
    gates[-1].reach.copy_(torch.cat([weights, (level + min(shifts) / temperature)[None]]))


def _shift_for(logits: Tensor, share: float) -> float:
    """What to add to logits, so that their sigmoids have this mean.

    >>> round(_shift_for(torch.tensor([1.0, 5.0]), 0.5), 3)
    -3.0
    """
    bound = logits.abs().max().item() + 20
    return brentq(lambda shift: (logits + shift).sigmoid().mean().item() - share, -bound, bound)


def ridge(features: Tensor, targets: Tensor, scales: Tensor | float = 1.0) -> tuple[Tensor, Tensor]:
    """The weights of a ridge regression with a free intercept, and its leave-one-out predictions.

    The penalty is the one with the least leave-one-out error. Columns are multiplied by `scales` for the fit.
    """
    centred = (features - features.mean(0)).mul_(scales)
    gram = (centred @ centred.T).cpu().double()
    values, vectors = torch.linalg.eigh(gram)
    wanted = (targets - targets.mean()).cpu().double()
    rotated, squares, best = vectors.T @ wanted, vectors.square(), None
    for penalty in _RIDGES * gram.diagonal().mean().clamp(min=1e-12):
        kept = values.clamp(min=0) / (values.clamp(min=0) + penalty)
        errors = (wanted - vectors @ (kept * rotated)) / (1 - squares @ kept - 1 / len(wanted)).clamp(min=1e-9)
        if best is None or errors.square().sum() < best[0].square().sum():
            best = errors, vectors @ (rotated / (values.clamp(min=0) + penalty))
    errors, duals = (each.to(features.dtype).to(features.device) for each in best or ())
    return duals @ centred * scales, targets - errors


def direct_scales(columns: Tensor, used: int) -> Tensor:
    """For the first `used` statistics and, last, the earlier heads' score, which counts for as much as all of them.

    >>> direct_scales(torch.tensor([[3.0, 4, 7, 2], [-3, -4, -7, -2]]), used=2)
    tensor([0.2000, 0.2000, 0.0000, 0.5000])
    """
    spreads = columns.std(0, correction=0)
    scales = torch.zeros_like(spreads)
    scales[:used] = 1 / spreads[:used].norm().clamp(min=1e-9)
    scales[-1] = 1 / spreads[-1].clamp(min=1e-9)
    return scales
