"""Linear maps from tasks to solutions, fitted to many small neighbourhoods at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pmto.evolution._base import Checked, not_negative, option
from pmto.evolution._operators.variation import clipped
from pmto.problems._spaces import Array

# Along a direction in which the tasks do not vary, rounding errors would pass for a slope. These
# make it 0: a share of the tasks' variance, and a floor for when they are all the same.
RIDGE, LEAST_RIDGE = 1e-9, 1e-16


@dataclass(frozen=True)
class LocalRegression(Checked):
    """A least-squares line through the neighbours' elites, with noise (Anne and Mouret, 2024).

    The noise is ``sigma`` times one normal draw times the neighbours' standard deviations.
    """

    sigma: float = option(1.0, not_negative)

    def __call__(
        self,
        tasks: Array,
        x: Array,
        present: np.ndarray,
        at: Array,
        rng: Generator,
        groups: np.ndarray | slice = slice(None),
    ) -> Array:
        """Return a solution for each row of ``at``, from the neighbourhood that ``groups`` names.

        ``tasks`` and ``x`` have shape (neighbourhoods, members, size), and ``present`` marks
        the members that count; each neighbourhood needs one. ``at`` is (n, size).
        """
        weights = (present / np.add.reduce(present, axis=1, keepdims=True))[:, None]
        task_mean, x_mean = weights @ tasks, weights @ x
        tasks, x = tasks - task_mean, x - x_mean
        across = tasks.swapaxes(1, 2) * weights
        covariance = across @ tasks
        diagonal = covariance.reshape(len(x), -1)[:, :: at.shape[1] + 1]
        diagonal += RIDGE * np.add.reduce(diagonal, axis=1, keepdims=True) + LEAST_RIDGE
        # Solving for the one task, not for every gene's slope, gives each member's share in it.
        offsets = at[..., None] - task_mean[groups].swapaxes(1, 2)
        shares = np.linalg.solve(covariance[groups], offsets).swapaxes(1, 2) @ across[groups]
        line = x_mean[groups] + shares @ x[groups]
        noise = rng.normal(0, self.sigma, (len(at), 1)) * np.sqrt(weights @ (x * x))[groups, 0]
        return clipped(line[:, 0] + noise)
