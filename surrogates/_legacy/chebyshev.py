"""The single cost that format 2 makes of several objectives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._legacy.acquisition import Acquisition
from pmto.surrogates._legacy.bfgs import ValueAndGrad
from pmto.surrogates._predict import Warp

SOFT_TIE_BREAK = 0.01
SOFTNESS = 0.02  # The soft maximum's temperature, as a share of the front's extent.


@dataclass(frozen=True)
class Chebyshev(Acquisition):
    """A soft maximum of the weighted costs, which unlike a sum reaches concave fronts.

    A row ends in three groups of columns: the weights, the ideal costs, and the front's spans.
    """

    parts: Sequence[Acquisition]
    warps: Sequence[Warp]

    def _blend(self, warped: Sequence[Array], setting: Array) -> tuple[Array, Array]:
        """Return the value (n,), and its derivative (n, M) by each of the M ``warped`` costs (n,).

        ``setting`` (n, 3M) holds the three groups of columns.
        """
        weights, ideal, spans = np.split(setting, 3, axis=1)
        costs = [warp.invert(part) for warp, part in zip(self.warps, warped, strict=True)]
        stretch = [
            w.scale * np.exp(-w.log_slope(c)) for w, c in zip(self.warps, costs, strict=True)
        ]
        scaled = (np.column_stack(costs) - ideal) / spans
        terms = np.where(weights > 0, weights * scaled, -np.inf)
        shares = np.exp((terms - terms.max(axis=1, keepdims=True)) / SOFTNESS)
        total = shares.sum(axis=1, keepdims=True)
        value = (
            terms.max(axis=1) + SOFTNESS * np.log(total[:, 0]) + SOFT_TIE_BREAK * scaled.sum(axis=1)
        )
        return value, (weights * shares / total + SOFT_TIE_BREAK) / spans * np.column_stack(stretch)

    def values(self, inputs: Array) -> Array:
        own, setting = np.split(inputs, [-3 * len(self.parts)], axis=1)
        return self._blend([part.values(own) for part in self.parts], setting)[0]

    def fix_context(self, context: Array) -> ValueAndGrad:
        own, setting = np.split(context, [-3 * len(self.parts)], axis=1)
        slopes = [part.fix_context(own) for part in self.parts]

        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            warped, gradients = zip(*(each(x, rows) for each in slopes), strict=True)
            value, factors = self._blend(warped, setting[rows])
            return value, (factors[..., None] * np.stack(gradients, axis=1)).sum(axis=1)

        return slope
