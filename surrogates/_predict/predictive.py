"""One output's surrogate in plain NumPy: its mean, its variance and its interval."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmto.surrogates._optim.bfgs import Slope
from pmto.surrogates._optim.multistart import Mean, Objective
from pmto.surrogates._predict.mean import Surface, chunks, rowwise
from pmto.surrogates._predict.warp import Array, Rows, Warp

NORMAL_95 = 1.645


@dataclass(frozen=True)
class CostModel:
    """The surrogate's mean and variance, and how its errors were seen to fall.

    ``errors`` holds their median, 5 % and 95 % quantile in standard deviations. They were
    seen at variances up to ``checked_variance``; what goes beyond that counts in full.
    """

    surface: Surface
    warp: Warp
    row_noise: Array
    noise: float
    errors: Array
    checked_variance: float

    @cached_property
    def _whitener(self) -> Array:
        # Rebuilt, since it would make the file many times larger.
        basis = self.surface.basis
        matrix = self.surface.kernel.covariance(basis, basis) + np.diag(self.row_noise)
        values, vectors = np.linalg.eigh(matrix)
        return vectors / np.sqrt(np.maximum(values, self.row_noise.min()))

    def _moments(self, inputs: Array) -> tuple[Array, Array]:
        surface = self.surface
        mean, points = surface.linearise(inputs)
        variance = surface.kernel.variance(points)
        for rows in chunks(len(inputs), len(surface.basis) // 4):
            cross = surface.kernel.covariance(points[rows].map(lambda a: a[:, None]), surface.basis)
            variance[rows] -= np.square(rowwise(cross[:, 0], self._whitener)).sum(axis=1)
        return mean, np.maximum(variance, 0) + self.noise

    def forecast(self, inputs: Array) -> tuple[Array, Array]:
        """Return the warped mean and standard deviation, which is widened if errors were wider."""
        mean, variance = self._moments(inputs)
        return mean, np.sqrt(variance) * max(np.abs(self.errors).max() / NORMAL_95, 1)

    def interval(self, inputs: Array) -> Array:
        """Return columns: the expected cost, and the ends of its 90 % interval."""
        mean, variance = self._moments(inputs)
        variance = variance[:, None]
        checked = np.minimum(variance, self.checked_variance)
        unchecked = np.sqrt(variance - checked) * [0, -NORMAL_95, NORMAL_95]
        return self.warp.invert(mean[:, None] + np.sqrt(checked) * self.errors + unchecked)


@dataclass(frozen=True)
class Wary(Objective):
    """``sign · (mean − bound) + caution · sd``, on the warped scale. Its gradient is the mean's."""

    model: CostModel
    caution: float
    sign: int = 1
    bound: float = 0.0

    def values(self, inputs: Array) -> Array:
        if not self.caution:
            return self.sign * (Mean(self.model.surface).values(inputs) - self.bound)
        mean, spread = self.model.forecast(inputs)
        return self.sign * (mean - self.bound) + self.caution * spread

    def along(self, context: Array) -> Slope:
        mean = Mean(self.model.surface).along(context)

        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            values, gradients = mean(x, rows)
            return self.sign * (values - self.bound), self.sign * gradients

        return slope
