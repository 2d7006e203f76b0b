"""Where a search on the aligned GP starts."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from pmto.surrogates._base import Array, Domain
from pmto.surrogates._gp import AlignedFit
from pmto.surrogates._optim import apply_shifts


def starting_points(
    fit: AlignedFit, domain: Domain, tasks: Array, n_random: int, rng: np.random.Generator
) -> Array:
    """Random solutions; then the aligned solutions of the nearest tasks and of the best rows.

    ``tasks`` is (n, T), and the result (n, k, S).
    """
    size, count = domain.n_features, len(tasks)
    aligned = np.hstack([fit.points.z, fit.inputs[:, domain.n_ordered : size]])
    # The jitter varies the choice among the many rows that a fixed task has.
    known = fit.inputs[:, size:] + 1e-9 * rng.random(fit.inputs[:, size:].shape)
    nearest = cKDTree(known).query(tasks, [*range(1, min(40, len(known)) + 1)])[1]
    good = np.take_along_axis(nearest, fit.costs[nearest].argsort(axis=1)[:, :2], axis=1)
    best = np.tile(fit.costs.argsort()[:3], (count, 1))
    rows = np.hstack([nearest[:, :7], good, best])
    drawn = domain.draw(count * n_random, rng).reshape(count, n_random, size)
    return np.concatenate([drawn, apply_shifts(fit.posterior.mean, aligned[rows], tasks)], axis=1)
