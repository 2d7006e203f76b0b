"""A scan for the direction in the task space along which each shift varies.

Gradient steps cannot find a short lengthscale along an unknown direction: until
the direction is nearly right, the signal looks like noise.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import torch

from pmto.surrogates._gp.marginal_likelihood import Evidence
from pmto.surrogates._gp.torch_utils import array, cholesky, tensor, whiten
from pmto.surrogates._predict.kernel import Points, rbf
from pmto.surrogates._predict.warp import Array, Rows

N_BUMPS = 11
OFF_RIDGE_RATE = 0.15


def _directions(size: int, rng: np.random.Generator) -> Array:
    """Unit vectors: the axes, some in each plane of two axes, and some dense ones."""
    axes = np.eye(size)
    planes = list(combinations(range(size), 2))
    if not planes:
        return axes
    per_plane = min(12, max(1, 80 // len(planes)))
    mixed = []
    for plane in rng.permutation(len(planes))[:80]:
        angles = np.pi * (np.arange(per_plane) + rng.random()) / per_plane
        mixed.append(np.column_stack([np.cos(angles), np.sin(angles)]) @ axes[list(planes[plane])])
    dense = rng.standard_normal((min(30, 10 * (size - 2)), size))
    return np.vstack([axes, *mixed, dense / np.linalg.norm(dense, axis=1, keepdims=True)])


def scan_ridges(
    evidence: Evidence, vector: Array, rows: Rows, variables: Rows, rng: np.random.Generator
) -> Array:
    """Give each of ``variables`` the best ridge of a scan, where that raises the evidence."""
    layout, device = evidence.layout, evidence.device
    targets, slopes, _ = evidence.targets(vector, rows)
    context = evidence.points.context[rows]
    points = Points(evidence.points.z[rows], context, slopes).map(lambda a: tensor(a, device))
    observed = tensor(targets, device)[:, None]

    directions = _directions(context.shape[1], rng)
    positions = context @ directions.T
    spans = np.maximum(np.ptp(positions, axis=0), 1e-3)
    positions = (positions - positions.min(axis=0)) / spans * (N_BUMPS - 3) + 1
    # Bumps of unit width and spacing stand for an RBF kernel of lengthscale √2.
    bumps = np.exp(-0.5 * (positions[:, :, None] - np.arange(N_BUMPS)) ** 2) / np.pi**0.25
    bumps_on_device = tensor(bumps - bumps.mean(axis=0), device)

    def term(hyper: Array, v: int) -> torch.Tensor:
        kernel = layout.kernel(hyper, context)
        view = tensor(kernel.shift_inputs(context)[v], device)
        slope = points.slopes[:, v]
        bell = rbf(view, view)
        less = bell.mean(0) - bell.mean() / 2
        return (bell - less - less[:, None]) * torch.outer(slope * kernel.shift_variances[v], slope)

    def loss(matrix: torch.Tensor, hyper: Array) -> float:
        factor = cholesky(matrix.clone())
        misfit = 0.5 * whiten(factor, observed).square().sum()
        return float(misfit + factor.diagonal().log().sum()) + layout.penalty(hyper)[0]

    kernel = layout.kernel(vector, context)
    on_device = kernel.map(lambda a: tensor(a, device))
    matrix = on_device.landscape(points.z, points.context, points.z, points.context)
    terms = [term(vector, v) for v in range(len(kernel.shift_variances))]
    matrix += sum(terms)
    matrix.diagonal().add_(tensor(layout.noise(vector) + evidence.extra_noise[rows], device))
    best_loss = loss(matrix, vector)
    for v in variables:
        without = matrix - terms[v]
        factor = cholesky(without.clone())
        variance = max(kernel.shift_variances[v], 0.01)
        features = bumps_on_device * (points.slopes[:, v, None, None] * variance**0.5)
        features = whiten(factor, features.flatten(1)).view(features.shape).permute(1, 2, 0)
        inner = cholesky(features @ features.mT + torch.eye(N_BUMPS).to(features))
        gains = 0.5 * whiten(inner, features @ whiten(factor, observed)).square().sum((1, 2))
        best = int(array(gains - inner.diagonal(dim1=1, dim2=2).log().sum(1)).argmax())
        for sharpness in (1.0, 0.5):
            trial = vector.copy()
            rate = sharpness * (N_BUMPS - 3) / spans[best] / np.sqrt(2)
            layout.part(trial, "shift_ridges")[v] = directions[best] * rate
            layout.part(trial, "shift_rates")[v] = np.log(OFF_RIDGE_RATE)
            layout.part(trial, "shift_variances")[v] = np.log(variance)
            trial = np.clip(trial, layout.low, layout.high)
            trial_matrix = without + term(trial, v)
            if (trial_loss := loss(trial_matrix, trial)) < best_loss:
                vector, matrix, best_loss = trial, trial_matrix, trial_loss
    return vector
