"""The map from costs to the scale on which a GP models them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pmto.surrogates._base import Array

SCALE_ROWS = 40
PENALTY_GAP, FLAT_PENALTY_GAP = 300.0, 1e4


def flat_penalties(costs: Array) -> NDArray[np.bool_]:
    """Mark the ``costs`` (n,) that share one value, vastly above all others: "infeasible"."""
    rises = costs - costs.min(initial=np.inf)
    top = rises >= 0.999 * rises.max(initial=0)
    others = np.unique(rises[~top])
    return top & (len(others) >= 4 and rises.max() > FLAT_PENALTY_GAP * others[-1])


def cap_penalties(costs: Array) -> Array:
    """Lower the ``costs`` (n,) that stand far above all others to twice the others' range.

    A simulator's "1e10 means infeasible" would otherwise flatten the rest.
    """
    rises = np.unique(costs - costs.min())[1:]
    if len(rises) < 4:
        return costs
    gaps = np.flatnonzero(rises[1:] > PENALTY_GAP * rises[:-1])
    gaps = gaps[gaps >= max(2, len(rises) // 2)]
    return np.minimum(costs, costs.min() + 2 * rises[gaps[0]]) if len(gaps) else costs


@dataclass(frozen=True)
class Warp:
    """Box-Cox on ``(cost − lowest) / scale + offset``, then standardised.

    The map, ``log_slope`` and ``invert`` act on each element of an array of any shape.
    """

    SAVED_AS: ClassVar = {"std": "spread"}

    lowest: float
    scale: float
    exponent: float = 1.0
    offset: float = 1.0
    mean: float = 0.0
    std: float = 1.0

    @classmethod
    def of(cls, costs: Array, exponent: float = 1.0, offset: float = 1.0) -> Warp:
        """Return the warp that standardises ``costs`` (n,)."""
        rises = costs - costs.min()
        # Later rows crowd around the optimum, so only the first give a steady scale.
        positive = rises[rises > 0][:SCALE_ROWS]
        scale = float(np.median(positive)) if len(positive) else 1.0
        return cls(float(costs.min()), scale).reshaped(costs, exponent, offset)

    def reshaped(self, costs: Array, exponent: float, offset: float) -> Warp:
        """Keep the scale, change the shape, and standardise ``costs`` (n,) anew."""
        raw = Warp(self.lowest, self.scale, float(exponent), float(offset))
        warped = raw(costs)
        std = float(warped.std()) if np.ptp(warped) > 0 else 1.0
        return replace(raw, mean=float(warped.mean()), std=std)

    def _base(self, costs: Array) -> tuple[Array, Array]:
        base = (costs - self.lowest) / self.scale + self.offset
        return base, np.clip(base, self.offset, 1e60)

    def __call__(self, costs: Array) -> Array:
        # A straight line continues below the lowest cost, where Box-Cox would end.
        base, inside = self._base(costs)
        below = np.minimum(base - inside, 0) * self.offset ** (self.exponent - 1)
        warped = np.expm1(self.exponent * np.log(inside)) / self.exponent + below
        return (warped - self.mean) / self.std

    def log_slope(self, costs: Array) -> Array:
        """The log of the derivative, in units of ``scale``."""
        return (self.exponent - 1) * np.log(self._base(costs)[1]) - np.log(self.std)

    def invert(self, warped: Array) -> Array:
        warped = warped * self.std + self.mean
        knee = np.expm1(self.exponent * np.log(self.offset)) / self.exponent
        power = np.log1p(self.exponent * np.maximum(warped, knee)) / self.exponent
        below = np.minimum(warped - knee, 0) * self.offset ** (1 - self.exponent)
        return (np.exp(np.minimum(power, 140)) + below - self.offset) * self.scale + self.lowest
