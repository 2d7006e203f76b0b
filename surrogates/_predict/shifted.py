"""The aligned surrogate, once it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Rows, chunks
from pmto.surrogates._predict.kernel import Points
from pmto.surrogates._predict.latent import Draws, LatentGP, Moments, MomentsAt
from pmto.surrogates._predict.mean import PosteriorMean


@dataclass(frozen=True)
class AlignedPosterior(LatentGP):
    """A search on it follows the mean alone: the variance costs V times as much as the mean."""

    SAVED_KIND: ClassVar = "aligned"

    posterior_mean: PosteriorMean

    @property
    def n_ordered(self) -> int:
        return self.posterior_mean.n_ordered

    @property
    def basis(self) -> Points:
        return self.posterior_mean.inducing_points

    def embed(self, inputs: Array) -> Points:
        return self.posterior_mean.linearise(inputs)[1]

    def mean(self, inputs: Array) -> Array:
        return self.posterior_mean.linearise(inputs)[0]

    def prior_covariance(self, a: Points, b: Points) -> Array:
        return self.posterior_mean.kernel.covariance(a, b)

    def prior_variance(self, points: Points) -> Array:
        return self.posterior_mean.kernel.variance(points)

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        mean, points = self.posterior_mean.linearise(inputs)
        prior, std = self.prior_variance(points), np.empty(len(inputs))
        for part in chunks(len(inputs), len(self.row_noise) // 4):
            alone = points[part].map(lambda array: array[:, None])
            std[part] = self._std(prior[part], self.prior_covariance(alone, self.basis)[:, 0])[0]
        return mean, std

    def fix_context(self, context: Array) -> MomentsAt:
        return _moments_of(self.posterior_mean, context)

    def carry(self, x: Array, context: Array, to: Array) -> Array:
        return np.clip(
            x + _shift(self.posterior_mean, to) - _shift(self.posterior_mean, context), 0, 1
        )

    def _perturbed(self, inputs: Array, weights: Array) -> Draws:
        centres = self.basis + self.embed(inputs)
        weights = weights + np.append(self.posterior_mean.weights, np.zeros(len(inputs)))
        means = [
            replace(self.posterior_mean, inducing_points=centres, weights=own) for own in weights
        ]

        def fix_context(context: Array, draw: Rows) -> MomentsAt:
            each = [_moments_of(one, context[draw == s]) for s, one in enumerate(means)]
            places = np.cumsum(draw[:, None] == np.arange(len(each)), axis=0) - 1

            def moments(x: Array, rows: Rows) -> Moments:
                values, slope = np.empty(len(x)), np.empty(x.shape)
                for s in np.unique(draw[rows]):
                    own = draw[rows] == s
                    values[own], _, slope[own], _ = each[s](x[own], places[rows[own], s])
                return Moments(values, 0 * values, slope, 0 * slope)

            return moments

        return fix_context


def _shift(posterior_mean: PosteriorMean, context: Array) -> Array:
    distinct, which = np.unique(context, axis=0, return_inverse=True)
    return posterior_mean.shift(distinct)[which]


def _moments_of(posterior_mean: PosteriorMean, context: Array) -> MomentsAt:
    shifts, forms = _shift(posterior_mean, context), posterior_mean.forms(context)

    def moments(x: Array, rows: Rows) -> Moments:
        values, slope = posterior_mean.latent(x - shifts[rows], context[rows], forms[rows])
        return Moments(values, 0 * values, slope, 0 * slope)

    return moments
