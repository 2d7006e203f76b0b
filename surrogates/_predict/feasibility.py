"""The edge of the region in which the simulator works, in plain NumPy."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmto.surrogates._predict.mean import Centres, chunks, rowwise
from pmto.surrogates._predict.warp import Array

STIFFNESS = 300.0


@dataclass(frozen=True)
class Boundary:
    """A classifier's latent mean less a safety margin: positive where evaluations work.

    It is scaled so that, near the edge, it is about the distance from it.
    """

    centres: Array
    rates: Array
    weights: Array
    plane: Array  # The constant, then a slope for each feature.

    @cached_property
    def _bumps(self) -> tuple[Centres, Array]:
        scaled = self.centres * self.rates
        moments = np.column_stack([np.ones(len(scaled)), scaled]) * self.weights[:, None]
        return Centres(scaled), moments

    def clearance(self, inputs: Array) -> tuple[Array, Array]:
        """Return the value and gradient at rows of (solution, task) features."""
        (centres, moments), scaled = self._bumps, inputs * self.rates
        sums = np.empty((len(inputs), moments.shape[1]))
        for rows in chunks(len(inputs), len(moments)):
            sums[rows] = rowwise(centres.rbf(scaled[rows]), moments)
        values = sums[:, 0] + self.plane[0] + (inputs * self.plane[1:]).sum(axis=1)
        return values, (sums[:, 1:] - sums[:, :1] * scaled) * self.rates + self.plane[1:]

    def penalty(self, inputs: Array) -> tuple[Array, Array]:
        """Return a smooth cost for crossing the edge, and its gradient."""
        values, gradients = self.clearance(inputs)
        beyond = np.minimum(values, 0)
        return STIFFNESS * beyond**2, 2 * STIFFNESS * beyond[:, None] * gradients

    def toll(self, inputs: Array) -> Array:
        """Return a cost that puts any point beyond the edge behind all points within it."""
        values = self.clearance(inputs)[0]
        return np.where(values < -1e-3, 1e3 * (1 - values), 0)

    def pulled_back(self, x: Array, tasks: Array, free: Array) -> Array:
        """Move solutions beyond the edge onto it, by Newton's method on the ``free`` features."""
        x, n_ordered = x.copy(), len(free)
        for _ in range(8):
            values, gradients = self.clearance(np.hstack([x, tasks]))
            uphill, ordered = gradients[:, :n_ordered] * free, x[:, :n_ordered]
            uphill = uphill * ~(((ordered <= 0) & (uphill < 0)) | ((ordered >= 1) & (uphill > 0)))
            steepness = np.sqrt(np.square(uphill).sum(axis=1)) + 1e-12
            length = np.clip(-values / steepness, 0, 0.15)
            x[:, :n_ordered] = np.clip(ordered + uphill * (length / steepness)[:, None], 0, 1)
        return x


@dataclass(frozen=True)
class Edge:
    """A classifier's latent mean, its ``spread`` near 0, and the most margin that leaves room."""

    middle: Boundary
    spread: float
    most_margin: float
    steepness: float

    def moved(self, caution: float) -> Boundary:
        """Return the boundary so many standard deviations inside, scaled to about a distance."""
        plane = self.middle.plane.copy()
        plane[0] -= min(caution * self.spread, self.most_margin)
        weights = self.middle.weights / self.steepness
        return replace(self.middle, weights=weights, plane=plane / self.steepness)

    def probability(self, inputs: Array) -> Array:
        gaps = -self.middle.clearance(inputs)[0] / (self.spread * math.sqrt(2))
        return np.vectorize(math.erfc, otypes=[np.float64])(gaps) / 2
