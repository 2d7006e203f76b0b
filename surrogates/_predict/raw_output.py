"""One output of the simulator, a number or a list, as a function of some surrogates' values."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, blockwise


@dataclass(frozen=True)
class RawOutput:
    """It has P *parts*, which surrogates ``first`` to ``first + P`` model.

    A list is ``centre + parts @ basis``, or the exponential of that if ``logged``. The basis is
    the identity for a short list, and the leading principal components for a long one.
    """

    name: str
    first: int
    centre: Array  # (L,), or (1,) for a number
    basis: Array  # (P, L), or (P,) for a number, with P = 0 if it never changed
    logged: bool
    # The least result, if all were positive, and else 0. Forecasts then stay positive too, so that
    # a formula may take their log.
    least: float

    @property
    def models(self) -> range:
        return range(self.first, self.first + len(self.basis))

    def of_parts(self, parts: Array) -> tuple[Array, Array | float]:
        """From ``parts`` (..., P), return the output, and its derivative by the linear sum."""
        if self.basis.ndim == 1:
            total = self.centre + parts.sum(axis=-1)
        else:
            flat = blockwise(
                parts.reshape(math.prod(parts.shape[:-1]), len(self.basis)), self.basis
            )
            total = flat.reshape(*parts.shape[:-1], len(self.centre)) + self.centre
        if self.logged:
            values = np.exp(np.clip(total, -200, 200))
            return values, values
        if not self.least or not (below := total < self.least).any():
            return total, 1.0
        shrink = self.least / (2 * self.least - np.minimum(total, self.least))
        return np.where(below, self.least * shrink, total), shrink**2

    def by_parts(self, by_sum: Array) -> Array:
        """Turn a gradient by the linear sum, (..., L) or (...), into one by the parts (..., P)."""
        if self.basis.ndim == 1:
            return by_sum[..., None]
        flat = blockwise(by_sum.reshape(-1, len(self.centre)), self.basis.T)
        return flat.reshape(*by_sum.shape[:-1], len(self.basis))
