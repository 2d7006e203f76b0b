"""One output's surrogate in plain NumPy: its mean, its variance and its interval."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, row_chunks, rowwise_matmul
from pmto.surrogates._legacy.mean import PosteriorMean
from pmto.surrogates._predict import Warp

NORMAL_95 = 1.645


@dataclass(frozen=True)
class PredictiveModel:
    """The surrogate's mean and variance, and how its errors were seen to fall.

    ``errors`` holds their median, 5 % and 95 % quantile in standard deviations. They were
    seen at variances up to ``checked_variance``; what goes beyond that counts in full.

    ``row_noise`` (U,) is the noise variance at each inducing point.
    """

    SAVED_AS: ClassVar = {"mean": "surface"}

    mean: PosteriorMean
    warp: Warp
    row_noise: Array
    noise: float
    errors: Array
    checked_variance: float

    @cached_property
    def _whitener(self) -> Array:
        # Rebuilt, since it would make the file many times larger.
        inducing_points = self.mean.inducing_points
        matrix = self.mean.kernel.covariance(inducing_points, inducing_points) + np.diag(
            self.row_noise
        )
        values, vectors = np.linalg.eigh(matrix)
        return vectors / np.sqrt(np.maximum(values, self.row_noise.min()))

    def _moments(self, inputs: Array) -> tuple[Array, Array]:
        """Return the warped mean (n,) and variance (n,), with the noise, at ``inputs`` (n, D)."""
        posterior_mean = self.mean
        mean, points = posterior_mean.linearise(inputs)
        variance = posterior_mean.kernel.variance(points)
        for rows in row_chunks(len(inputs), len(posterior_mean.inducing_points) // 4):
            cross = posterior_mean.kernel.covariance(
                points[rows].map(lambda a: a[:, None]), posterior_mean.inducing_points
            )
            variance[rows] -= np.square(rowwise_matmul(cross[:, 0], self._whitener)).sum(axis=1)
        return mean, np.maximum(variance, 0) + self.noise

    def forecast(self, inputs: Array) -> tuple[Array, Array]:
        """Return the warped mean (n,) and standard deviation (n,) at ``inputs`` (n, D).

        The deviation is widened if the errors seen were wider.
        """
        mean, variance = self._moments(inputs)
        return mean, np.sqrt(variance) * max(np.abs(self.errors).max() / NORMAL_95, 1)

    def interval(self, inputs: Array) -> Array:
        """Return (n, 3) at ``inputs`` (n, D): the expected cost and the ends of a 90 % interval."""
        mean, variance = self._moments(inputs)
        variance = variance[:, None]
        checked = np.minimum(variance, self.checked_variance)
        unchecked = np.sqrt(variance - checked) * [0, -NORMAL_95, NORMAL_95]
        return self.warp.invert(mean[:, None] + np.sqrt(checked) * self.errors + unchecked)
