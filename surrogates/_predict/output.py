"""The surrogate of one output, in the output's own units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmto.surrogates._base import Array, Mask
from pmto.surrogates._predict.posterior import Posterior
from pmto.surrogates._predict.warp import Warp

ENDLESS = np.array([-np.inf, np.inf])


@dataclass(frozen=True)
class Surrogate:
    """The GP models ``warp(sign · output)``. The sign is −1 if the long tail is the lower one.

    ``inflation`` is how many times larger the errors were seen to be than the GP expects.
    ``extremes`` (2,) are the lowest and highest result, and ``rests`` (2,) tells whether the
    output stops there while the GP goes on. If it ``classifies``, only the GP's sign counts.
    """

    gp: Posterior
    warp: Warp
    sign: float
    inflation: float
    extremes: Array
    rests: Mask
    classifies: bool

    @property
    def ends(self) -> Array:
        """Shape (2,): the GP's values between which a result shows them."""
        if self.classifies:
            return np.zeros(2)
        ends = np.where(self.rests, self.warp(self.sign * self.extremes), self.sign * ENDLESS)
        return np.sort(ends)

    def believing(self, pending: Array) -> Surrogate:
        """Take ``pending`` inputs (q, D) as observed at their mean."""
        return replace(self, gp=self.gp.believing(pending))

    def unwarped(self, latent: Array) -> tuple[Array, Array]:
        """Return the output for an array of the GP's values, and its derivative by them."""
        value = self.warp.invert(latent)
        slope = self.warp.scale * np.exp(-self.warp.log_slope(value))
        return self.sign * value, self.sign * slope

    def as_seen(self, values: Array) -> Array:
        """Return what results would show: they go no further than where the output rests."""
        if self.classifies:
            return self.extremes[1 * (values > self.warp.invert(np.zeros(1)))]
        return np.clip(values, *np.where(self.rests, self.extremes, ENDLESS))
