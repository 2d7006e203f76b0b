"""A scan for the direction in the task space along which each shift varies.

Gradient steps cannot find a short lengthscale along an unknown direction: until
the direction is nearly right, the signal looks like noise.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular

from pmto.surrogates._base import Array, cholesky
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._kernels import RBF, Shifts
from pmto.surrogates._predict import basis_of

N_BUMPS = 11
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
    positions = context @ directions.T
    spans = np.maximum(np.ptp(positions, axis=0), 1e-3)
    positions = (positions - positions.min(axis=0)) / spans * (N_BUMPS - 3) + 1
    # Bumps of unit width and spacing stand for an RBF kernel of lengthscale √2.
    bumps = np.exp(-0.5 * (positions[:, :, None] - np.arange(N_BUMPS)) ** 2) / np.pi**0.25
    bumps -= bumps.mean(axis=0)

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
        features = bumps * (slopes[:, v, None, None] * np.exp(log_variance / 2))
        best = _best_direction(cholesky(without), features, targets)
        for sharpness in (1.0, 0.5):
            trial, steepness = theta.copy(), sharpness * (N_BUMPS - 3) / spans[best] / np.sqrt(2)
            space.part(trial, priors.kernel.ridges)[v, :, 0] = directions[best] * steepness
            off_ridge = space.part(trial, priors.kernel.inverse_lengthscales)
            off_ridge[v] = np.log(OFF_RIDGE_INVERSE_LENGTHSCALE)
            space.part(trial, priors.variances)[v] = log_variance
            trial = np.clip(trial, space.low, space.high)
            trial_matrix = without + term(trial, v)
            if (trial_loss := loss(trial_matrix, trial)) < best_loss:
                theta, matrix, best_loss = trial, trial_matrix, trial_loss
    return theta


def _best_direction(factor: Array, features: Array, targets: Array) -> int:
    """Return whose ``features`` (n, directions, bumps) add most evidence to a Cholesky factor's."""
    columns = np.column_stack([features.reshape(len(targets), -1), targets])
    whitened = solve_triangular(factor, columns, lower=True, check_finite=False).T
    loadings = whitened[:-1].reshape(*features.shape[1:], -1)
    inner = loadings @ loadings.mT + np.eye(N_BUMPS)
    pulls = loadings @ whitened[-1, :, None]
    gains = (pulls * np.linalg.solve(inner, pulls)).sum(axis=(1, 2)) - np.linalg.slogdet(inner)[1]
    return int(gains.argmax())
