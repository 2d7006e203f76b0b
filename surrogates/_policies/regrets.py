"""How much better than its answers a policy expects the best solutions to be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Centres

NEIGHBOURS = 6  # An estimate from a few draws is noisy, so a task takes the mean of so many.


@dataclass(frozen=True)
class Regrets:
    """Pairs of an expected regret and its 90 % bound, for each of M objectives, in its unit."""

    tasks: Array  # (J, T)
    at_tasks: Array  # (J, M, 2)
    average: Array  # (M, 2): of the mean over all tasks

    def at(self, tasks: Array) -> Array:
        """Return (n, M, 2) for ``tasks`` (n, T)."""
        squares = -Centres(self.tasks).log2_rbf(tasks)
        near = squares.argsort(axis=1, kind="stable")[:, :NEIGHBOURS]
        weights = 1 / (np.maximum(np.take_along_axis(squares, near, axis=1), 0) + 0.01)
        weights /= weights.sum(axis=1, keepdims=True)
        return (weights[:, :, None, None] * self.at_tasks[near]).sum(axis=1)
