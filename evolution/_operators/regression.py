"""Linear maps from tasks to solutions, fitted to many small neighbourhoods at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pmto.evolution._base import Checked, not_negative, option
from pmto.evolution._operators.variation import clipped
from pmto.problems._spaces import Array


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
        the members that count; each neighbourhood needs one.
        """
        mask = present[..., None]
        weights = (present / present.sum(axis=1, keepdims=True))[:, None]
        task_mean, x_mean = weights @ tasks, weights @ x
        across, x = ((tasks - task_mean) * mask).swapaxes(1, 2), (x - x_mean) * mask
        # The floor keeps rounding errors from passing for a spread of tasks.
        values, vectors = np.linalg.eigh(across @ across.swapaxes(1, 2))
        usable = values > 1e-12 * values[:, -1:] + 1e-24
        inverse = vectors * (usable / np.where(usable, values, 1))[:, None]
        slopes = inverse @ (vectors.swapaxes(1, 2) @ (across @ x))
        line = x_mean[groups] + (at[:, None] - task_mean[groups]) @ slopes[groups]
        noise = rng.normal(0, self.sigma, (len(at), 1)) * np.sqrt(weights @ np.square(x))[groups, 0]
        return clipped(line[:, 0] + noise)
