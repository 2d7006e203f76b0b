"""The additive surrogate, once it is fitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Rows, blockwise, row_chunks
from pmto.surrogates._predict.additive_kernel import AdditiveKernel, Terms, Views
from pmto.surrogates._predict.latent import Draws, LatentGP, Moments, MomentsAt


def bowl(x: Array, depth: float) -> Array:
    """The prior mean at ordered features (n, V). It averages 0, and is lowest in the middle."""
    return depth * (12 * np.minimum(np.square(x - 0.5), 0.25) - 1).sum(axis=1)


@dataclass(frozen=True)
class AdditivePosterior(LatentGP):
    SAVED_KIND: ClassVar = "additive"

    kernel: AdditiveKernel
    inputs: Array  # (B, V + C)
    weights: Array  # (B,), each times its row's loading
    bowl_depth: float

    @property
    def n_ordered(self) -> int:
        return self.kernel.n_ordered

    @cached_property
    def basis(self) -> Views:
        return self.embed(self.inputs)

    def embed(self, inputs: Array) -> Views:
        return self.kernel.views(inputs)

    def prior_covariance(self, a: Views, b: Views) -> Array:
        return Terms(self.kernel, a, b, np.matmul).total

    def prior_variance(self, points: Views) -> Array:
        return np.full(len(points), self.kernel.prior_variance)

    def mean(self, inputs: Array) -> Array:
        parts = row_chunks(len(inputs), len(self.weights))
        return np.concatenate([self._mean(inputs[p], self.basis, self.weights)[0] for p in parts])

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        mean, std = np.empty((2, len(inputs)))
        for part in row_chunks(len(inputs), len(self.weights)):
            mean[part], terms = self._mean(inputs[part], self.basis, self.weights)
            std[part] = self._std(self.kernel.prior_variance, terms.total)[0]
        return mean, std

    def fix_context(self, context: Array) -> MomentsAt:
        def moments(x: Array, rows: Rows) -> Moments:
            (mean, std), (slope, std_slope) = np.empty((2, len(x))), np.empty((2, *x.shape))
            inputs = np.hstack([x, context[rows]])
            for part in row_chunks(len(x), len(self.weights)):
                mean[part], terms = self._mean(inputs[part], self.basis, self.weights)
                slope[part] = terms.gradient(self.weights)
                std[part], whitened = self._std(self.kernel.prior_variance, terms.total)
                solved = blockwise(whitened, self.whitener.T)
                std_slope[part] = terms.gradient(solved) / -std[part, None]
            return Moments(mean, std, slope + self._bowl_slope(x), std_slope)

        return moments

    def _perturbed(self, inputs: Array, weights: Array) -> Draws:
        centres = self.embed(np.vstack([self.inputs, inputs]))
        weights = weights + np.append(self.weights, np.zeros(len(inputs)))

        def fix_context(context: Array, draw: Rows) -> MomentsAt:
            def moments(x: Array, rows: Rows) -> Moments:
                values, slope = np.empty(len(x)), np.empty(x.shape)
                inputs = np.hstack([x, context[rows]])
                for part in row_chunks(len(x), len(centres)):
                    own = weights[draw[rows[part]]]
                    values[part], terms = self._mean(inputs[part], centres, own)
                    slope[part] = terms.gradient(own)
                return Moments(values, 0 * values, slope + self._bowl_slope(x), 0 * slope)

            return moments

        return fix_context

    def _mean(self, inputs: Array, centres: Views, weights: Array) -> tuple[Array, Terms]:
        terms = Terms(self.kernel, self.embed(inputs), centres)
        prior = bowl(inputs[:, : self.kernel.n_ordered], self.bowl_depth)
        return prior + (terms.total * weights).sum(axis=1), terms

    def _bowl_slope(self, x: Array) -> Array:
        return 24 * self.bowl_depth * (x - 0.5)
