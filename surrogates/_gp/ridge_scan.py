"""A scan for the direction in the task space along which each shift varies.

Gradient steps cannot find a short lengthscale along an unknown direction: until
the direction is nearly right, the signal looks like noise.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import torch

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._gp.marginal_likelihood import NegLogPosterior
from pmto.surrogates._gp.torch_utils import array, cholesky, tensor, whiten
from pmto.surrogates._predict import Points, rbf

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
    objective: NegLogPosterior, theta: Array, rows: Rows, variables: Rows, rng: np.random.Generator
) -> Array:
    """Give each of ``variables`` the best ridge of a scan, where that raises the evidence.

    ``theta`` is (p,). ``rows`` (n,) numbers the data to use, and ``variables`` (V,) orders the
    shifts.
    """
    space, device = objective.space, objective.device
    targets, slopes, _ = objective.targets(theta, rows)
    context = objective.points.context[rows]
    points = Points(objective.points.z[rows], context, slopes).map(lambda a: tensor(a, device))
    observed = tensor(targets, device)[:, None]

    directions = _directions(context.shape[1], rng)
    positions = context @ directions.T
    spans = np.maximum(np.ptp(positions, axis=0), 1e-3)
    positions = (positions - positions.min(axis=0)) / spans * (N_BUMPS - 3) + 1
    # Bumps of unit width and spacing stand for an RBF kernel of lengthscale √2.
    bumps = np.exp(-0.5 * (positions[:, :, None] - np.arange(N_BUMPS)) ** 2) / np.pi**0.25
    bumps_on_device = tensor(bumps - bumps.mean(axis=0), device)

    def term(hyper: Array, v: int) -> torch.Tensor:
        kernel = space.kernel(hyper, context)
        view = tensor(kernel.shift_inputs(context)[v], device)
        slope = points.slopes[:, v]
        k_rbf = rbf(view, view)
        less = k_rbf.mean(0) - k_rbf.mean() / 2
        return (k_rbf - less - less[:, None]) * torch.outer(
            slope * kernel.shift_variances[v], slope
        )

    def loss(matrix: torch.Tensor, hyper: Array) -> float:
        factor = cholesky(matrix.clone())
        data_fit = 0.5 * whiten(factor, observed).square().sum()
        return float(data_fit + factor.diagonal().log().sum()) + space.neg_log_prior(hyper)[0]

    kernel = space.kernel(theta, context)
    on_device = kernel.map(lambda a: tensor(a, device))
    matrix = on_device.latent(points.z, points.context, points.z, points.context)
    terms = [term(theta, v) for v in range(len(kernel.shift_variances))]
    matrix += sum(terms)
    matrix.diagonal().add_(tensor(space.noise(theta) + objective.extra_noise[rows], device))
    best_loss = loss(matrix, theta)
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
            trial = theta.copy()
            rate = sharpness * (N_BUMPS - 3) / spans[best] / np.sqrt(2)
            space.part(trial, "shift_ridges")[v] = directions[best] * rate
            space.part(trial, "shift_inverse_lengthscales")[v] = np.log(OFF_RIDGE_RATE)
            space.part(trial, "shift_variances")[v] = np.log(variance)
            trial = np.clip(trial, space.low, space.high)
            trial_matrix = without + term(trial, v)
            if (trial_loss := loss(trial_matrix, trial)) < best_loss:
                theta, matrix, best_loss = trial, trial_matrix, trial_loss
    return theta
