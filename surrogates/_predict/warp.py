"""The map from costs to the scale on which a GP models them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, ArrayOrTensor, namespace

SCALE_ROWS = 40


def box_cox(
    rises: ArrayOrTensor, exponent: ArrayOrTensor, offset: ArrayOrTensor
) -> tuple[ArrayOrTensor, ArrayOrTensor]:
    """Return the Box-Cox transform of ``rises + offset``, and the logarithm of its slope.

    A straight line continues below a rise of 0, since the transform itself would soon end.
    """
    xp = namespace(rises)
    logs = xp.log(rises.clip(0.0, 1e60) + offset)
    log_slopes = (exponent - 1) * logs
    below = rises.clip(None, 0.0) * offset ** (exponent - 1)
    return xp.expm1(exponent * logs) / exponent + below, log_slopes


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

    def continued(self) -> Warp:
        """Return the same warp, but curved below the lowest cost too, nearly down to its pole."""
        lowest = self.lowest - 0.95 * self.offset * self.scale
        return replace(self, lowest=lowest, offset=0.05 * self.offset)

    def __call__(self, costs: ArrayOrTensor) -> ArrayOrTensor:
        warped = box_cox((costs - self.lowest) / self.scale, self.exponent, self.offset)[0]
        return (warped - self.mean) / self.std

    def log_slope(self, costs: Array) -> Array:
        """The log of the derivative, in units of ``scale``."""
        base = ((costs - self.lowest) / self.scale).clip(0.0, 1e60) + self.offset
        return (self.exponent - 1) * np.log(base) - math.log(self.std)

    def invert(self, warped: ArrayOrTensor) -> ArrayOrTensor:
        xp, warped = namespace(warped), warped * self.std + self.mean
        knee = math.expm1(self.exponent * math.log(self.offset)) / self.exponent
        power = xp.log1p(self.exponent * warped.clip(knee)) / self.exponent
        below = (warped - knee).clip(None, 0.0) * self.offset ** (1 - self.exponent)
        return (xp.exp(power.clip(None, 140.0)) + below - self.offset) * self.scale + self.lowest
