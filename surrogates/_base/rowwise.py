"""Products and distances in which each row is computed by itself.

BLAS rounds a row differently according to its neighbours. With these, an answer is the same to
the last bit whatever else is in the call.
"""

from __future__ import annotations

import math

import numpy as np

from pmto.surrogates._base.types import Array, Rows

LOG2_E = math.log2(math.e)
ENTRIES_AT_ONCE = 2**17  # Bounds the memory of a table of distances.


def rowwise_matmul(rows: Array, matrix: Array) -> Array:
    """``rows`` (n, a) times ``matrix``, (a, b) or (n, a, b), one row at a time."""
    return (np.ascontiguousarray(rows)[:, None, :] @ matrix)[:, 0]


class Centres:
    """Fixed ``points`` (U, d), ready for an RBF kernel against one row at a time."""

    def __init__(self, points: Array) -> None:
        halves = -0.5 * np.square(points).sum(axis=1)
        self._matrix = np.ascontiguousarray(np.vstack([points.T, np.ones(len(points)), halves]))
        self._matrix *= LOG2_E

    def log2_rbf(self, rows: Array) -> Array:
        """Return the kernel's logarithm to base 2, (n, U), for ``rows`` (n, d)."""
        padded = np.ones((len(rows), rows.shape[1] + 2))
        padded[:, :-2] = rows
        padded[:, -2] = -0.5 * np.square(padded[:, :-2]).sum(axis=1)
        return rowwise_matmul(padded, self._matrix)

    def rbf(self, rows: Array) -> Array:
        """Return the kernel (n, U) for ``rows`` (n, d)."""
        return np.exp2(np.maximum(self.log2_rbf(rows), -200.0))


def nearest(known: Array, tasks: Array) -> Rows:
    """Return the number of the nearest row of ``known`` (k, T) for each of ``tasks`` (n, T)."""
    found, columns = np.empty(len(tasks), dtype=np.intp), np.ascontiguousarray(known.T)
    step = max(ENTRIES_AT_ONCE // len(known), 1)
    for start in range(0, len(tasks), step):
        part = tasks[start : start + step]
        distances = np.zeros((len(part), len(known)))
        for mine, theirs in zip(part.T, columns, strict=True):
            distances += np.square(mine[:, None] - theirs)
        found[start : start + step] = distances.argmin(axis=1)
    return found
