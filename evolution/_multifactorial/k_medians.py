"""The rounds of k-medians, compiled: in NumPy they are most of EMaTO-MKT's time."""

from __future__ import annotations

import numpy as np
from numba import njit

from pmto.evolution._operators import Ints
from pmto.problems._spaces import Array


@njit
def settle(columns: Array, order: Ints, centres: Array, most_rounds: int) -> Ints:
    """Return each point's cluster, and move ``centres`` (clusters, genes) in place.

    ``columns`` is (genes, points), and ``order`` of the same shape sorts each of its rows.
    """
    n_genes, n_points = columns.shape
    count = len(centres)
    labels, nearest = np.full(n_points, -1), np.zeros(n_points, np.int64)
    gaps, least = np.empty(n_points), np.empty(n_points)
    sizes, seen = np.empty(count, np.int64), np.empty(count, np.int64)
    grouped = np.empty((count, n_points))
    for _ in range(most_rounds):
        least[:] = np.inf
        for cluster in range(count):
            gaps[:] = 0
            for gene in range(n_genes):
                centre, column = centres[cluster, gene], columns[gene]
                for point in range(n_points):
                    gaps[point] += abs(column[point] - centre)
            for point in range(n_points):
                if gaps[point] < least[point]:
                    least[point] = gaps[point]
                    nearest[point] = cluster
        moved = False
        sizes[:] = 0
        for point in range(n_points):
            moved |= labels[point] != nearest[point]
            labels[point] = nearest[point]
            sizes[nearest[point]] += 1
        if not moved:
            break
        for gene in range(n_genes):
            seen[:] = 0
            for point in order[gene]:
                grouped[labels[point], seen[labels[point]]] = columns[gene, point]
                seen[labels[point]] += 1
            for cluster in range(count):
                size = sizes[cluster]
                if size:
                    middles = grouped[cluster, (size - 1) // 2] + grouped[cluster, size // 2]
                    centres[cluster, gene] = middles / 2
    return labels
