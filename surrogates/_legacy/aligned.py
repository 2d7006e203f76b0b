"""The aligned GP of format 3. Its weights are too large for another order of summation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Rows, blockwise, row_chunks, whitener
from pmto.surrogates._legacy.additive import StoredFidelities
from pmto.surrogates._legacy.kernel import Points
from pmto.surrogates._legacy.mean import PosteriorMean
from pmto.surrogates._predict import Moments, MomentsAt


@dataclass(frozen=True)
class StoredAligned:
    """What a query needs of a ``Posterior``."""

    SAVED_KIND: ClassVar = "aligned"

    row_noise: Array
    row_levels: Rows
    fidelities: StoredFidelities
    posterior_mean: PosteriorMean

    @property
    def noise(self) -> float:
        return float(self.fidelities.noise[0])

    @property
    def n_ordered(self) -> int:
        return self.posterior_mean.n_ordered

    @property
    def basis(self) -> Points:
        return self.posterior_mean.inducing_points

    @cached_property
    def _whitener(self) -> Array:
        kernel, count = self.posterior_mean.kernel, len(self.basis)
        parts = [
            kernel.covariance(self.basis[part], self.basis) for part in row_chunks(count, count)
        ]
        return whitener(np.vstack(parts) + np.diag(self.row_noise))

    def moments(self, inputs: Array, draws: None = None, *, with_std: bool = True) -> Moments:
        (mean, points), kernel = self.posterior_mean.linearise(inputs), self.posterior_mean.kernel
        std, zeros = np.zeros(len(inputs)), np.zeros((len(inputs), self.n_ordered))
        for part in row_chunks(len(inputs), len(self.basis)) if with_std and len(inputs) else ():
            alone = points[part].map(lambda array: array[:, None])
            whitened = blockwise(kernel.covariance(alone, self.basis)[:, 0], self._whitener)
            variance = kernel.variance(points[part]) - np.square(whitened).sum(axis=1)
            std[part] = np.sqrt(np.maximum(variance, 1e-3 * self.row_noise.min()))
        return Moments(mean, std, zeros, zeros)

    def fix_context(self, context: Array, draws: None = None) -> MomentsAt:
        shifts, forms = self._shift(context), self.posterior_mean.forms(context)

        def moments(x: Array, rows: Rows) -> Moments:
            values, slope = self.posterior_mean.latent(x - shifts[rows], context[rows], forms[rows])
            return Moments(values, 0 * values, slope, 0 * slope)

        return moments

    def carry(self, x: Array, context: Array, to: Array) -> Array:
        return np.clip(x + self._shift(to) - self._shift(context), 0, 1)

    def _shift(self, context: Array) -> Array:
        distinct, which = np.unique(context, axis=0, return_inverse=True)
        return self.posterior_mean.shift(distinct)[which]
