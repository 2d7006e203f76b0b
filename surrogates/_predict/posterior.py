"""A GP conditioned on results, on its warped scale: moments, gradients and draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pmto.surrogates._base import (
    BLOCK_ROWS,
    Array,
    ArrayOrTensor,
    Rows,
    blockwise,
    namespace,
    row_chunks,
    side_by_side,
    whitener,
)
from pmto.surrogates._predict.basis import Basis, Joint

# A draw is pinned at its points only this tightly, as a share of the variance there. Tighter, and
# close points would make it swing between them.
DRAW_SLACK = 0.01
LEAST_VARIANCE = 1e-3  # As a share of the least noise. Round-off hides anything smaller.


class Moments(NamedTuple):
    """What was not asked for is zero."""

    mean: Array  # (…, n)
    std: Array  # (…, n), without the noise
    mean_gradient: Array  # (…, n, V)
    std_gradient: Array  # (…, n, V)


# Takes ordered features (n, V), and the numbers of the contexts that they belong to.
MomentsAt = Callable[[Array, Rows], Moments]


def bowl(inputs: ArrayOrTensor, depths: ArrayOrTensor) -> ArrayOrTensor:
    """The prior mean (…, n) for ``depths`` (…, 1, V). It averages 0, and is lowest mid-range."""
    centred = inputs[..., : depths.shape[-1]] - 0.5
    return (depths * (12 * (centred * centred).clip(None, 0.25) - 1)).sum(-1)


@dataclass(frozen=True)
class Posterior:
    """The mean is the bowl plus kernels on the basis rows, times ``weights``.

    Inputs have shape (n, V + C), and no row of a call affects another. All that it predicts is of
    the true level, unless levels are given. With batch axes, it is a stack of posteriors.
    """

    SAVED_KIND: ClassVar = "Posterior"

    basis: Basis
    weights: Array  # (…, 1, B), or (…, S, B) for S draws
    level_noise: Array  # (…, levels): the variance of one more result, the truth's first
    bowl_depths: Array  # (…, 1, V)

    @property
    def noise(self) -> float:
        return float(self.level_noise[0])

    @property
    def n_ordered(self) -> int:
        return self.bowl_depths.shape[-1]

    @property
    def n_features(self) -> int:
        return self.basis.points.shape[-1] - (self.level_noise.shape[-1] > 1)

    def points(self, inputs: ArrayOrTensor, levels: Rows | None = None) -> ArrayOrTensor:
        """Return rows (n, F) as the kernel takes them."""
        if self.level_noise.shape[-1] == 1:
            return inputs
        truth = namespace(inputs).zeros_like(inputs[:, :1])
        return side_by_side(inputs, truth if levels is None else truth + levels[:, None])

    def mean_at(self, points: ArrayOrTensor, cross: ArrayOrTensor) -> ArrayOrTensor:
        """Return (…, n) for ``points`` (n, F), whose covariance with the basis is ``cross``."""
        return bowl(points, self.bowl_depths) + (cross * self.weights).sum(-1)

    def carry(self, x: Array, context: Array, to: Array) -> Array:
        """Return the solutions (n, V) that are to the contexts ``to`` what ``x`` is to its own."""
        return x

    def moments(
        self, inputs: Array, draws: Rows | None = None, *, with_std: bool = True
    ) -> Moments:
        """If this model holds draws, ``draws`` (n,) tells which one each row takes."""
        return self._moments(self.points(inputs), draws, with_std, with_gradient=False)

    def mean(self, inputs: Array) -> Array:
        return self.moments(inputs, with_std=False).mean

    def fix_context(
        self, context: Array, draws: Rows | None = None, *, with_std: bool = True
    ) -> MomentsAt:
        """Prepare a search at each row of ``context`` (n, C), each on one of its ``draws`` (n,)."""

        def moments(x: Array, rows: Rows) -> Moments:
            points, own = self.points(np.hstack([x, context[rows]])), self._own(draws, rows)
            return self._moments(points, own, with_std and draws is None, with_gradient=True)

        return moments

    def joint(self, inputs: Array, levels: Rows | None = None) -> Joint:
        return self.basis.joint(self.points(inputs, levels))

    def believing(self, pending: Array) -> Self:
        """Take ``pending`` inputs (q, D) as observed at their mean: only the variance shrinks.

        This is the kriging believer of Ginsbourger, Le Riche and Carraro (2010).
        """
        if not len(pending):
            return self
        basis = self.basis.extended(self.points(pending), max(self.noise, self.basis.noise.min()))
        return replace(self, basis=basis, weights=np.pad(self.weights, ((0, 0), (0, len(pending)))))

    def draws(
        self, inputs: Array, count: int, rng: np.random.Generator, widening: float = 1
    ) -> Self:
        """Return a model whose ``count`` means are each a posterior draw at ``inputs``.

        Away from those rows they return to the mean.
        """
        joint = self.joint(inputs)
        covariance = joint.covariance(joint)
        slack = DRAW_SLACK * np.maximum(covariance.diagonal(), self.basis.noise.min())
        normals = widening * rng.standard_normal((len(inputs), count))
        on_inputs = whitener(covariance + np.diag(slack)) @ normals
        on_basis = self.weights.T - self.basis.whitener @ (joint.whitened.T @ on_inputs)
        weights = np.vstack([on_basis, on_inputs]).T.copy()
        return replace(self, basis=self.basis.extended(joint.points, self.noise), weights=weights)

    @staticmethod
    def _own(draws: Rows | None, rows: Rows) -> Rows | None:
        return None if draws is None else draws[rows]

    def _moments(
        self, points: Array, draws: Rows | None, with_std: bool, with_gradient: bool
    ) -> Moments:
        basis, count, size = self.basis, len(points), self.n_ordered
        # Whole blocks of rows spare each product from padding its own.
        padded = np.arange(-(-count // BLOCK_ROWS) * BLOCK_ROWS).clip(None, count - 1)
        points, draws = points[padded], self._own(draws, padded)
        shape = *self.weights.shape[:-2], len(points)
        (mean, std), gradients = np.zeros((2, *shape)), np.zeros((2, *shape, size))
        for part in row_chunks(len(points), basis.noise.size, len(basis) ** 2):
            weights = self.weights if draws is None else self.weights[..., draws[part], :]
            embedded = basis.kernel.embed(points[part])
            cross, pullback = basis.kernel.covariance(embedded, basis.embedded)
            mean[..., part] = (cross * weights).sum(-1)
            if with_std:
                whitened = blockwise(cross, basis.whitener)
                prior, by_prior = basis.prior_variance(points[part])
                least = LEAST_VARIANCE * basis.noise.min(axis=-1, keepdims=True)
                std[..., part] = np.sqrt(np.maximum(prior - np.square(whitened).sum(-1), least))
            if not (with_gradient and pullback):
                continue
            if not with_std:
                gradients[0, ..., part, :] = pullback(weights)[..., :size]
                continue
            both = np.empty((2, *cross.shape))
            both[0], both[1] = weights, blockwise(whitened, basis.whitener.mT)
            both = pullback(both)
            both[1] = (by_prior / 2 - both[1]) / std[..., part, None]
            gradients[..., part, :] = both[..., :size]
        mean += bowl(points, self.bowl_depths)
        centred = points[:, :size] - 0.5
        gradients[0] += 24 * self.bowl_depths * centred * (np.abs(centred) <= 0.5)
        return Moments(mean[..., :count], std[..., :count], *gradients[..., :count, :])
