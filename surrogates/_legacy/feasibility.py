"""The edge of the region in which the simulator works, in plain NumPy."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Centres, row_chunks, rowwise_matmul

STIFFNESS = 300.0


@dataclass(frozen=True)
class FeasibleRegion:
    """A classifier's latent mean less a safety margin: positive where evaluations work.

    It is scaled so that, near the edge, it is about the distance from it.
    """

    SAVED_AS: ClassVar = {"inverse_lengthscales": "rates"}

    centres: Array  # (U, D)
    inverse_lengthscales: Array  # (D,)
    weights: Array  # (U,)
    plane: Array  # (1 + D,): the constant, then a slope for each feature.

    @cached_property
    def _rbf_terms(self) -> tuple[Centres, Array]:
        scaled = self.centres * self.inverse_lengthscales
        moments = np.column_stack([np.ones(len(scaled)), scaled]) * self.weights[:, None]
        return Centres(scaled), moments

    def signed_distance(self, inputs: Array) -> tuple[Array, Array]:
        """Return the value (n,) and gradient (n, D) at ``inputs`` (n, D)."""
        (centres, moments), scaled = self._rbf_terms, inputs * self.inverse_lengthscales
        sums = np.empty((len(inputs), moments.shape[1]))
        for rows in row_chunks(len(inputs), len(moments)):
            sums[rows] = rowwise_matmul(centres.rbf(scaled[rows]), moments)
        values = sums[:, 0] + self.plane[0] + (inputs * self.plane[1:]).sum(axis=1)
        return values, (
            sums[:, 1:] - sums[:, :1] * scaled
        ) * self.inverse_lengthscales + self.plane[1:]

    def smooth_penalty(self, inputs: Array) -> tuple[Array, Array]:
        """Return a cost (n,) for ``inputs`` (n, D) beyond the edge, and its gradient (n, D)."""
        values, gradients = self.signed_distance(inputs)
        beyond = np.minimum(values, 0)
        return STIFFNESS * beyond**2, 2 * STIFFNESS * beyond[:, None] * gradients

    def infeasibility_penalty(self, inputs: Array) -> Array:
        """Return a cost (n,) that ranks ``inputs`` (n, D) beyond the edge behind all within it."""
        values = self.signed_distance(inputs)[0]
        return np.where(values < -1e-3, 1e3 * (1 - values), 0)

    def project(self, x: Array, tasks: Array, free: Array) -> Array:
        """Move solutions ``x`` (n, S) that lie beyond the edge onto it, by Newton's method.

        ``tasks`` is (n, T). ``free`` (V,) is 1 for each feature that may move, and else 0.
        """
        x, n_ordered = x.copy(), len(free)
        for _ in range(8):
            values, gradients = self.signed_distance(np.hstack([x, tasks]))
            uphill, ordered = gradients[:, :n_ordered] * free, x[:, :n_ordered]
            uphill = uphill * ~(((ordered <= 0) & (uphill < 0)) | ((ordered >= 1) & (uphill > 0)))
            steepness = np.sqrt(np.square(uphill).sum(axis=1)) + 1e-12
            length = np.clip(-values / steepness, 0, 0.15)
            x[:, :n_ordered] = np.clip(ordered + uphill * (length / steepness)[:, None], 0, 1)
        return x


@dataclass(frozen=True)
class ProbitClassifier:
    """A classifier's latent mean, its ``std`` near 0, and the most margin that leaves room."""

    SAVED_AS: ClassVar = {"latent_mean": "middle", "std": "spread"}

    latent_mean: FeasibleRegion
    std: float
    most_margin: float
    steepness: float

    def region(self, n_std: float) -> FeasibleRegion:
        """Return the boundary so many standard deviations inside, scaled to about a distance."""
        plane = self.latent_mean.plane.copy()
        plane[0] -= min(n_std * self.std, self.most_margin)
        weights = self.latent_mean.weights / self.steepness
        return replace(self.latent_mean, weights=weights, plane=plane / self.steepness)

    def probability(self, inputs: Array) -> Array:
        """Return the probability (n,) that ``inputs`` (n, D) are feasible."""
        gaps = -self.latent_mean.signed_distance(inputs)[0] / (self.std * math.sqrt(2))
        return np.vectorize(math.erfc, otypes=[np.float64])(gaps) / 2
