"""A scan for the direction in the task space along which each shift varies.

Gradient steps cannot find a short lengthscale along an unknown direction: until
the direction is nearly right, the signal looks like noise.
"""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular

from pmto.surrogates._base import Array, cholesky, whitener
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._kernels import RBF, Shifts
from pmto.surrogates._predict import basis_of

N_BUMPS = 13
# The best few directions are varied twice, since a fast shift shows only within a few degrees.
SPREADS, N_KEPT, N_MOVES = (0.25, 0.12), 4, 5
OFF_RIDGE_INVERSE_LENGTHSCALE = 0.15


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


def scan_ridges(fit: AlignedFit, rng: np.random.Generator) -> Array:
    """Return ``theta`` with the best ridge of a scan for each shift, where the evidence rises."""
    space, priors, theta, rows = fit.hyperparameters, fit.prior.shifts, fit.theta, fit.subset(rng)
    points, targets = fit.points[rows], (fit.warped - fit.prior_mean)[rows]
    context, slopes = fit.context[rows], points[:, -fit.n_ordered :]
    directions = _directions(context.shape[1], rng)

    def term(raw: Array, v: int) -> Array:
        every, one = space.bind(priors, raw), slice(v, v + 1)
        kernel = RBF(every.kernel.inverse_lengthscales[one], every.kernel.ridges[one])
        alone = Shifts(kernel, every.variances[one], every.reference)
        return np.asarray(alone(np.hstack([points[:, one], context, slopes[:, one]])))

    def loss(matrix: Array, raw: Array) -> float:
        factor = cholesky(matrix)
        misfit = np.square(solve_triangular(factor, targets, lower=True)).sum() / 2
        return float(misfit + np.log(factor.diagonal()).sum()) + space.neg_log_prior(raw)

    matrix = basis_of(fit.gp.kernel, points, np.full(len(rows), fit.gp.noise.item())).covariance()
    best_loss = loss(matrix, theta)
    for v in rng.permutation(fit.n_ordered):
        without = matrix - term(theta, v)
        log_variance = max(space.part(theta, priors.variances)[v, 0], np.log(0.01))
        heights = slopes[:, v] * np.exp(log_variance / 2)
        gains = partial(_gains, whitener(without), context, heights, targets)
        found = directions
        for spread in SPREADS:
            best = found[np.argsort(-gains(found))[:N_KEPT]]
            moved = best * np.exp(spread * rng.standard_normal((N_MOVES, *best.shape)))
            found = np.vstack([best, *moved])
        direction = found[gains(found).argmax()]
        direction = direction * (N_BUMPS - 3) / max(np.ptp(context @ direction), 1e-3) / np.sqrt(2)
        for sharpness in (1.0, 0.5):
            trial = theta.copy()
            space.part(trial, priors.kernel.ridges)[v, :, 0] = sharpness * direction
            off_ridge = space.part(trial, priors.kernel.inverse_lengthscales)
            off_ridge[v] = np.log(OFF_RIDGE_INVERSE_LENGTHSCALE)
            space.part(trial, priors.variances)[v] = log_variance
            trial = np.clip(trial, space.low, space.high)
            trial_matrix = without + term(trial, v)
            if (trial_loss := loss(trial_matrix, trial)) < best_loss:
                theta, matrix, best_loss = trial, trial_matrix, trial_loss
    return theta


def _gains(root: Array, context: Array, heights: Array, targets: Array, directions: Array) -> Array:
    """Return the evidence (k,) that a shift along each of ``directions`` (k, C) adds.

    ``root`` (n, n) whitens the rest of the model, and ``heights`` (n,) scale the shift's effect.
    """
    positions = context @ directions.T
    spans = np.maximum(np.ptp(positions, axis=0), 1e-3)
    positions = (positions - positions.min(axis=0)) / spans * (N_BUMPS - 3) + 1
    # Bumps of unit width and spacing stand for an RBF kernel of lengthscale √2.
    bumps = np.exp(-0.5 * (positions.T[:, None] - np.arange(N_BUMPS)[:, None]) ** 2) / np.pi**0.25
    features = (bumps - bumps.mean(axis=2, keepdims=True)) * heights
    loadings = (features.reshape(-1, len(targets)) @ root).reshape(features.shape)
    inner = loadings @ loadings.mT + np.eye(N_BUMPS)
    pulls = loadings @ (targets @ root)[:, None]
    return (pulls * np.linalg.solve(inner, pulls)).sum(axis=(1, 2)) - np.linalg.slogdet(inner)[1]
