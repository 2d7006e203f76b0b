"""The kernel terms."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmto.surrogates._base import (
    LOG2_E,
    ArrayOrTensor,
    Pullback,
    blockwise,
    in_one_step,
    namespace,
    side_by_side,
)
from pmto.surrogates._kernels.algebra import Differentiable, Term


@dataclass(frozen=True)
class Constant(Term):
    """An unknown offset of variance 1."""

    varying = None

    def covariance(self, a: Any, b: Any) -> Differentiable:
        return 1.0, None


@dataclass(frozen=True)
class Linear(Term):
    """``a · b``: a linear function of the features."""

    def covariance(self, a: Any, b: Any) -> Differentiable:
        return blockwise(a, b.mT), lambda weights: blockwise(weights, b)


class _Positions:
    """Rows (…, n, d) in lengthscales. ``a.left @ b.right`` is ``−½ distance²`` for all pairs."""

    def __init__(self, rows: ArrayOrTensor) -> None:
        self.rows = rows

    @cached_property
    def left(self) -> ArrayOrTensor:
        half = -0.5 * (self.rows * self.rows).sum(-1)[..., None]
        return side_by_side(self.rows, half, namespace(half).ones_like(half))

    @cached_property
    def right(self) -> ArrayOrTensor:
        parts = self.rows.mT, self.left[..., -1:].mT, self.left[..., -2:-1].mT
        joined = namespace(self.rows).concatenate(parts, -2)
        return np.ascontiguousarray(joined) if isinstance(joined, np.ndarray) else joined


@dataclass(frozen=True)
class Stationary(Term):
    """A function of the distance in lengthscales.

    Each of the R columns of ``ridges`` (d, R) adds an oblique direction to that distance.
    """

    inverse_lengthscales: ArrayOrTensor
    ridges: ArrayOrTensor | None = None

    varying = None

    @abstractmethod
    def profile(self, exponent: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        """Return the covariance at each ``exponent``, ``−½ distance²``, and its derivative."""

    def embed(self, inputs: ArrayOrTensor) -> _Positions:
        rows = inputs * self.inverse_lengthscales
        if self.ridges is not None:
            rows = side_by_side(rows, blockwise(inputs, self.ridges))
        return _Positions(rows)

    def covariance(self, a: _Positions, b: _Positions) -> Differentiable:
        if a is b and getattr(a.rows, "requires_grad", False):
            return in_one_step(self._among, a.rows), None
        value, slope = self.profile(blockwise(a.left, b.right))

        def pullback(weights: ArrayOrTensor) -> ArrayOrTensor:
            by_rows, size = _pull(weights * slope, a, b), self.inverse_lengthscales.shape[-1]
            by_inputs = by_rows[..., :size] * self.inverse_lengthscales
            if self.ridges is None:
                return by_inputs
            return by_inputs + blockwise(by_rows[..., size:], self.ridges.mT)

        return value, pullback

    def _among(self, rows: ArrayOrTensor) -> tuple[ArrayOrTensor, Pullback]:
        """The covariance of rows with themselves, and its pullback to them."""
        a = _Positions(rows)
        value, slope = self.profile(a.left @ a.right)

        def pullback(weights: ArrayOrTensor) -> ArrayOrTensor:
            weighted = weights * slope
            return (_pull(weighted, a, a) + _pull(weighted.mT, a, a),)

        return value, pullback


def _pull(weights: ArrayOrTensor, a: _Positions, b: _Positions) -> ArrayOrTensor:
    """Return (…, n, d): the gradient of ``Σ weights · −½ distance²`` by the rows of ``a``."""
    sums = blockwise(weights, b.left)
    return sums[..., :-2] - sums[..., -1:] * a.rows


@dataclass(frozen=True)
class RBF(Stationary):
    def profile(self, exponent: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        # Base 2 is quicker, and the floor keeps subnormal numbers, which are slow, out of products.
        value = namespace(exponent).exp2((exponent * LOG2_E).clip(-200.0))
        return value, value


@dataclass(frozen=True)
class Matern(Stationary):
    """Matérn-5/2, which is twice differentiable."""

    def profile(self, exponent: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        xp, squared = namespace(exponent), (exponent * -10.0).clip(1e-30)
        root = xp.sqrt(squared)
        decay = xp.exp2(root * -LOG2_E)
        linear = (root + 1) * decay
        return squared * decay * (1 / 3) + linear, linear * (5 / 3)


@dataclass(frozen=True)
class Cosines(Term):
    """The mean, over the features, of a kernel on each single one.

    That kernel is a sum of three cosines, so one matrix product serves all features.
    """

    inverse_lengthscales: ArrayOrTensor

    varying = None
    FREQUENCIES, SHARES = (1.0, 2.5, 4.5), (0.7, 0.25, 0.05)

    @cached_property
    def _waves(self) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        """The frequencies (…, 1, 3, d) and their heights (3, 1)."""
        each = self.inverse_lengthscales
        frequencies, shares = namespace(each).asarray(
            [self.FREQUENCIES, self.SHARES], dtype=each.dtype, device=each.device
        )[..., None]
        return each[..., None, :] * frequencies, (shares / each.shape[-1]) ** 0.5

    def embed(self, inputs: ArrayOrTensor) -> Any:
        xp, (frequencies, heights) = namespace(inputs), self._waves
        angles = inputs[..., None, :] * frequencies
        waves = side_by_side(xp.cos(angles), xp.sin(angles)) * heights
        return waves, waves.reshape(*waves.shape[:-2], 6 * inputs.shape[-1])

    def covariance(self, a: Any, b: Any) -> Differentiable:
        def pullback(weights: ArrayOrTensor) -> ArrayOrTensor:
            waves, size = a[0], a[0].shape[-1] // 2
            sums = blockwise(weights, b[1])
            sums = sums.reshape(*sums.shape[:-1], *waves.shape[-2:])
            by_angles = sums[..., size:] * waves[..., :size] - sums[..., :size] * waves[..., size:]
            return (by_angles * self._waves[0]).sum(-2)

        return blockwise(a[1], b[1].mT), pullback
