"""How cheaper forms of a simulator relate to the true one, which is level 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Rows

OFFSET_VARIANCE = 1.0


@dataclass(frozen=True)
class Fidelities:
    """A level is ``loading · truth + discrepancy + offset + noise``, on the warped scale.

    The discrepancy has the truth's kernel times a variance, so it can move the optimum. All three
    arrays have an entry for each level, and the last two hold variances.
    """

    loadings: Array
    discrepancies: Array
    noise: Array

    @property
    def coupling(self) -> Array:
        return np.outer(self.loadings, self.loadings) + np.diag(self.discrepancies)

    def coupled(self, covariance: Array, rows: Rows, columns: Rows) -> Array:
        """From the truth's ``covariance`` (n, m), return that between rows of the given levels."""
        if len(self.loadings) == 1:
            return covariance
        same = (rows[:, None] == columns) & (columns > 0)
        return covariance * self.coupling[rows][:, columns] + OFFSET_VARIANCE * same

    def variance(self, of_truth: Array, levels: Rows) -> Array:
        return of_truth * self.coupling.diagonal()[levels] + OFFSET_VARIANCE * (levels > 0)

    def agreement(self, signal: float) -> Array:
        """Return each level's correlation with the truth, if that has the variance ``signal``."""
        extra_noise = np.maximum(self.noise - self.noise[0], 0)
        return self.loadings / np.sqrt(self.coupling.diagonal() + extra_noise / max(signal, 1e-12))
