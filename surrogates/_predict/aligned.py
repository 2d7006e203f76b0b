"""The posterior of a landscape that slides with the context: ``h(x − m(c), c)``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pmto.surrogates._base import Array, ArrayOrTensor, Rows, row_chunks, side_by_side
from pmto.surrogates._predict.basis import Basis
from pmto.surrogates._predict.posterior import Moments, MomentsAt, Posterior


@dataclass(frozen=True)
class AlignedPosterior(Posterior):
    """Its kernel is the landscape's plus ``Shifts``, on points ``[z, c, J]``.

    A search on it follows the mean alone: the variance costs V times as much as the mean.
    """

    SAVED_KIND: ClassVar = "AlignedPosterior"

    @cached_property
    def landscape(self) -> Posterior:
        """``h``, as a function of ``[z, c]``. Only its mean has a meaning."""
        kernel: Any = self.basis.kernel
        points = self.basis.points[:, : -self.n_ordered]
        basis = Basis(kernel.terms[0].term, points, self.basis.noise)
        return Posterior(basis, self.weights, self.level_noise, self.bowl_depths)

    @property
    def n_features(self) -> int:
        return self.basis.points.shape[-1] - self.n_ordered

    def shift(self, context: Array, draws: Rows | None = None) -> Array:
        """Return the shifts (n, V) at ``context`` (n, C)."""
        # A search has many rows for each context.
        keys = context if draws is None else np.column_stack([context, draws])
        _, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        parts = [
            self._shift(context[rows], self.weights if draws is None else self.weights[draws[rows]])
            for rows in (
                firsts[part] for part in row_chunks(len(firsts), self.n_ordered * len(self.basis))
            )
        ]
        return np.vstack(parts)[which]

    def _shift(self, context: ArrayOrTensor, weights: ArrayOrTensor) -> ArrayOrTensor:
        kernel: Any = self.basis.kernel
        return kernel.terms[1].mean(context, self.basis.embedded[1], weights)

    def slopes(self, z: Array, context: Array) -> Array:
        """Return ``∂h/∂z`` (n, V)."""
        return self.landscape.fix_context(context, with_std=False)(z, np.arange(len(z)))[2]

    def points(self, inputs: ArrayOrTensor, levels: Rows | None = None) -> ArrayOrTensor:
        x, context = inputs[:, : self.n_ordered], inputs[:, self.n_ordered :]
        if isinstance(inputs, np.ndarray):
            z = x - self.shift(context)
            return side_by_side(z, context, self.slopes(z, context))
        moved, basis = (
            side_by_side(x - self._shift(context, self.weights), context),
            self.landscape.basis,
        )
        pullback: Any = basis.kernel.covariance(basis.kernel.embed(moved), basis.embedded)[1]
        return side_by_side(moved, pullback(self.weights)[:, : self.n_ordered])

    def mean_at(self, points: ArrayOrTensor, cross: ArrayOrTensor) -> ArrayOrTensor:
        moved, basis = points[:, : -self.n_ordered], self.landscape.basis
        return self.landscape.mean_at(moved, basis.kernel(moved, basis.points))

    def carry(self, x: Array, context: Array, to: Array) -> Array:
        return np.clip(x + self.shift(to) - self.shift(context), 0, 1)

    def moments(
        self, inputs: Array, draws: Rows | None = None, *, with_std: bool = True
    ) -> Moments:
        x, context = np.hsplit(inputs, [self.n_ordered])
        moved = np.hstack([x - self.shift(context, draws), context])
        found = self.landscape.moments(moved, draws, with_std=False)
        if not with_std:
            return found
        points = np.hstack([moved, self.slopes(moved[:, : self.n_ordered], context)])
        return found._replace(std=self._moments(points, None, True, False).std)

    def fix_context(
        self, context: Array, draws: Rows | None = None, *, with_std: bool = True
    ) -> MomentsAt:
        shifts = self.shift(context, draws)
        landscape = self.landscape.fix_context(context, draws, with_std=False)
        return lambda x, rows: landscape(x - shifts[rows], rows)
