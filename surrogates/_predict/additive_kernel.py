"""The covariance of the additive surrogate, and its gradient by the inputs.

An input has V ordered solution features, then C context features: D in all. With ``u`` the
warped input, and ``e`` the mean of a kernel on each single variable,

    k = constant + Matérn(u) + RBF(u) + RBF(context) + (e + e²) · RBF(context)

where each term has its own variance and lengthscales. ``e²`` holds all pairs of variables. The
Matérn term also sees ``u`` along a few oblique directions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmto.surrogates._base import LOG2_E, Array, blockwise

# One variable's kernel is a sum of cosines, so that one matrix product serves all variables.
FREQUENCIES = np.array([1.0, 2.5, 4.5])
FREQUENCY_SHARES = np.array([0.7, 0.25, 0.05])
CONSTANT_VARIANCE = 1.0
Product = Callable[[Array, Array], Array]
ROUGH, SMOOTH, OFFSET, MODULATION = range(4)  # The terms that depend on a distance.


@dataclass(frozen=True)
class Views:
    """Rows as each term sees them.

    ``scaled`` has, for each term that depends on a distance, the rows times its rates, the R
    oblique coordinates, ``−½‖row‖²`` and 1. One product then gives ``−½ distance²`` for all pairs.
    """

    centred: Array  # (n, D): the inputs, less 0.5
    warped: Array  # (n, D)
    scaled: Array  # (4, n, D + R + 2)
    waves: Array  # (n, 2 F V): the cosines, then the sines

    def __len__(self) -> int:
        return len(self.centred)

    def __getitem__(self, rows: slice) -> Views:
        return Views(self.centred[rows], self.warped[rows], self.scaled[:, rows], self.waves[rows])

    @cached_property
    def columns(self) -> tuple[Array, Array]:
        """The right-hand factors for ``scaled`` and for ``waves``."""
        order = [*range(self.scaled.shape[2] - 2), -1, -2]
        factors = np.array([-10, LOG2_E, LOG2_E, LOG2_E])[:, None, None]
        scaled = np.ascontiguousarray(self.scaled.mT[:, order]) * factors
        return scaled, np.ascontiguousarray(self.waves.T)


@dataclass(frozen=True)
class AdditiveKernel:
    variances: Array  # (5,): Matérn, RBF, the context alone, single variables, pairs
    bends: Array  # (D,), within ±1: how much finer an input's upper end is than its lower
    rough_rates: Array  # (D,). A rate is an inverse lengthscale.
    ridges: Array  # (D, R)
    smooth_rates: Array  # (D,)
    offset_rates: Array  # (C,)
    additive_rates: Array  # (D,)

    @property
    def n_ordered(self) -> int:
        return len(self.bends) - len(self.offset_rates)

    @property
    def prior_variance(self) -> float:
        terms = self.variances if self.n_ordered else self.variances[:3]
        return CONSTANT_VARIANCE + float(terms.sum())

    @cached_property
    def rates(self) -> Array:
        """Shape (4, D): the rates of the terms that depend on a distance."""
        rates, size = np.zeros((4, len(self.bends))), self.n_ordered
        rates[ROUGH], rates[SMOOTH] = self.rough_rates, self.smooth_rates
        rates[OFFSET, size:], rates[MODULATION, size:] = (
            self.offset_rates,
            self.additive_rates[size:],
        )
        return rates

    def views(self, inputs: Array) -> Views:
        """``inputs`` has shape (n, D)."""
        (count, width), size, centred = inputs.shape, self.n_ordered, inputs - 0.5
        warped = centred + self.bends * np.minimum(centred * centred - 0.25, 0)
        scaled = np.zeros((4, count, width + self.ridges.shape[1] + 2))
        scaled[:, :, :width] = warped * self.rates[:, None]
        scaled[ROUGH, :, width:-2] = blockwise(warped, self.ridges)
        scaled[:, :, -2] = -0.5 * np.square(scaled).sum(axis=2)
        scaled[:, :, -1] = 1
        angles = (warped * self.additive_rates)[:, None, :size] * FREQUENCIES[:, None]
        waves = np.empty((count, 2, *angles.shape[1:]))
        np.cos(angles, out=waves[:, 0]), np.sin(angles, out=waves[:, 1])
        waves *= np.sqrt(FREQUENCY_SHARES / max(size, 1))[:, None]
        return Views(centred, warped, scaled, waves.reshape(count, 2 * len(FREQUENCIES) * size))


class Terms:
    """The kernel between all rows of ``a`` and of ``b``, with the parts that gradients need.

    Each array has shape (len(a), len(b)). They are computed in place in two blocks, because
    fresh memory for every step took more time than the arithmetic.
    """

    def __init__(
        self, kernel: AdditiveKernel, a: Views, b: Views, product: Product = blockwise
    ) -> None:
        self.kernel, self.a, self.b, self.product = kernel, a, b, product
        rough, smooth, offset, single, pairs = kernel.variances.tolist()
        block = np.empty((8, len(a), len(b)))
        squared, self.rough_slope, self.single, self.additive = block[:4]
        self.total, self.smooth, self.offset, modulation = block[4:]
        exponents = product(a.scaled, b.columns[0])
        np.maximum(exponents[ROUGH], 0, out=squared)  # 5 distance²
        root = np.sqrt(squared, out=self.rough_slope)
        np.multiply(root, -LOG2_E, out=exponents[ROUGH])
        decay = np.exp2(exponents, out=block[4:])[ROUGH]
        decay *= rough
        self.smooth *= smooth
        self.offset *= offset
        self.rough_slope += 1
        self.rough_slope *= decay  # 3/5 of the Matérn term's derivative by −½ distance².
        squared *= decay
        squared *= 1 / 3
        self.rough = np.add(squared, self.rough_slope, out=squared)
        each = product(a.waves, b.columns[1])
        np.multiply(each, modulation, out=self.single)
        each *= pairs
        np.add(each, single, out=self.additive)
        each += self.additive
        self.additive *= self.single
        self.additive_slope = np.multiply(each, modulation, out=modulation)
        np.add(self.rough, CONSTANT_VARIANCE, out=self.total)
        for term in (self.smooth, self.offset, self.additive):
            self.total += term

    def pull(self, weighted: Array, term: int) -> Array:
        """Return (n, D + R): the gradient of ``Σ_b weighted · −½ distance²`` by a view of ``a``."""
        sums = self.product(weighted, self.b.scaled[term])
        return sums[:, :-2] - sums[:, -1:] * self.a.scaled[term, :, :-2]

    def by_scaled_variables(self, weights: Array) -> Array:
        """Return (n, V): the additive term's gradient by each variable times its rate."""
        shape = len(self.a), 2, len(FREQUENCIES), self.kernel.n_ordered
        by_waves = self.product(weights * self.additive_slope, self.b.waves).reshape(shape)
        waves = self.a.waves.reshape(shape)
        by_angles = by_waves[:, 1] * waves[:, 0] - by_waves[:, 0] * waves[:, 1]
        return (by_angles * FREQUENCIES[:, None]).sum(axis=1)

    def gradient(self, weights: Array) -> Array:
        """Return (n, V): the gradient of ``Σ_b weights · k`` by the ordered features of ``a``."""
        kernel, size, width = self.kernel, self.kernel.n_ordered, len(self.kernel.bends)
        rough = self.pull(weights * self.rough_slope, ROUGH) * (5 / 3)
        smooth = self.pull(weights * self.smooth, SMOOTH)
        by_warped = rough[:, :size] * kernel.rough_rates[:size]
        by_warped += smooth[:, :size] * kernel.smooth_rates[:size]
        by_warped += self.by_scaled_variables(weights) * kernel.additive_rates[:size]
        for along, ridge in zip(rough[:, width:].T, kernel.ridges[:size].T, strict=True):
            by_warped += along[:, None] * ridge
        return by_warped * (1 + 2 * kernel.bends[:size] * self.a.centred[:, :size])
