"""Evenly spread points: a centroidal Voronoi tessellation of the unit cube."""

from __future__ import annotations

import numpy as np

from pmto.problems._spaces import Array


def lloyd(centres: Array, samples: Array, most_rounds: int) -> Array:
    """Move each centre to the mean of the samples nearest to it, until none changes sides."""
    from scipy.spatial import KDTree

    centres, previous = centres.copy(), np.empty(0)
    for _ in range(most_rounds):
        cells = KDTree(centres).query(samples)[1]
        if np.array_equal(cells, previous):
            break
        counts, previous = np.bincount(cells, minlength=len(centres)), cells
        sums = np.column_stack([np.bincount(cells, c, len(centres)) for c in samples.T])
        np.divide(sums, counts[:, None], out=centres, where=counts[:, None] > 0)
    return centres


def centroids(count: int, size: int, rng: np.random.Generator) -> Array:
    """Return ``count`` centres. A Halton start is even already, so few rounds are needed."""
    from scipy.stats import qmc

    samples = qmc.Halton(size, rng=rng).random(max(10 * count, 1000))
    return lloyd(samples[:count], samples, 10 if count * size <= 20_000 else 0)
