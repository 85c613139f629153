"""What LwF-KG fits outside the training loop: a task's gate, and a head's starting point."""

from typing import Any

import torch
from sklearn.cluster import KMeans
from torch import Tensor
from torch.nn import functional

_RIDGES = torch.logspace(-2, 2.5, 19, dtype=torch.float64)  # times the mean squared length of a feature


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


class Ridge:
    """Ridge regressions on the same features, each with a free intercept. Columns are multiplied by `scales`."""

    def __init__(self, features: Tensor, scales: Tensor | float = 1.0) -> None:
        self.centred, self.scales = (features - features.mean(0)).mul_(scales), scales
        gram = (self.centred @ self.centred.T).cpu().double()
        values, self.vectors = torch.linalg.eigh(gram)
        self.values, self.penalties = values.clamp(min=0), _RIDGES * gram.diagonal().mean().clamp(min=1e-12)

    def fit(self, targets: Tensor) -> tuple[Tensor, Tensor]:
        """The weights and the leave-one-out predictions, under the penalty with the least leave-one-out error."""
        values, vectors, wanted = self.values, self.vectors, (targets - targets.mean()).cpu().double()
        rotated, squares, best = vectors.T @ wanted, vectors.square(), None
        for penalty in self.penalties:
            kept = values / (values + penalty)
            errors = (wanted - vectors @ (kept * rotated)) / (1 - squares @ kept - 1 / len(wanted)).clamp(min=1e-9)
            if best is None or errors.square().sum() < best[0].square().sum():
                best = errors, vectors @ (rotated / (values + penalty))
        errors, duals = (each.to(self.centred.dtype).to(self.centred.device) for each in best or ())
        return duals @ self.centred * self.scales, targets - errors


def direct_scales(columns: Tensor, used: int) -> Tensor:
    """Scale the first `used` columns so that together they weigh as much as the last, the earlier heads' score.

    >>> direct_scales(torch.tensor([[3.0, 4, 7, 2], [-3, -4, -7, -2]]), used=2)
    tensor([0.2000, 0.2000, 0.0000, 0.5000])
    """
    spreads = columns.std(0, correction=0)
    scales = torch.zeros_like(spreads)
    scales[:used] = 1 / spreads[:used].norm().clamp(min=1e-9)
    scales[-1] = 1 / spreads[-1].clamp(min=1e-9)
    return scales
