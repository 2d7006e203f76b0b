"""The input transforms."""

from __future__ import annotations

from dataclasses import dataclass

from pmto.surrogates._base import ArrayOrTensor, namespace, side_by_side
from pmto.surrogates._kernels.algebra import Differentiable, Transform


@dataclass(frozen=True)
class Leading(Transform):
    """The first ``count`` features."""

    count: int

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        def pullback(weights: ArrayOrTensor) -> ArrayOrTensor:
            shape = *weights.shape[:-1], inputs.shape[-1] - self.count
            zeros = namespace(weights).zeros(shape, dtype=weights.dtype, device=weights.device)
            return side_by_side(weights, zeros)

        return inputs[..., : self.count], pullback


@dataclass(frozen=True)
class Context(Transform):
    """The features from number ``start`` on, which a search holds fixed."""

    start: int

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        return inputs[..., self.start :], None


@dataclass(frozen=True)
class Bend(Transform):
    """Centres each feature, and makes its upper end finer than its lower by ``bends``, within ±1.

    Beyond the unit range it goes on straight.
    """

    bends: ArrayOrTensor

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        centred = inputs - 0.5
        bent = centred + self.bends * (centred * centred - 0.25).clip(None, 0.0)
        return (
            bent,
            lambda weights: weights * (1 + 2 * self.bends * centred * (abs(centred) <= 0.5)),
        )


@dataclass(frozen=True)
class Logarithm(Transform):
    """Puts each feature on its parameter's log scale, whose ends have the ``ratios`` (1, d).

    It keeps the unit range, and beyond that it goes on straight.
    """

    ratios: ArrayOrTensor

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        xp, rise, inside = namespace(inputs), (self.ratios - 1).clip(1e-12), inputs.clip(0.0, 1.0)
        slopes = rise / ((1 + rise * inside) * xp.log1p(rise))
        logs = xp.log1p(rise * inside) / xp.log1p(rise)
        return logs + slopes * (inputs - inside), lambda weights: weights * slopes


@dataclass(frozen=True)
class Centred(Transform):
    """Centres each feature, and multiplies it by ``scales`` (1, d)."""

    scales: ArrayOrTensor

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        return (inputs - 0.5) * self.scales, lambda weights: weights * self.scales


@dataclass(frozen=True)
class SquaredNorm(Transform):
    """One feature: the sum of the features' squares."""

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        return (inputs * inputs).sum(-1)[..., None], lambda weights: 2 * weights * inputs


@dataclass(frozen=True)
class Monomials(Transform):
    """1, the features stretched to ``±reach``, and if wanted their ``squares``."""

    reach: float
    squares: bool

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        size, linear = inputs.shape[-1], (2 * inputs - 1) * self.reach
        parts = [namespace(inputs).ones_like(inputs[..., :1]), linear]

        def pullback(weights: ArrayOrTensor) -> ArrayOrTensor:
            by_squares = 2 * linear * weights[..., size + 1 :] if self.squares else 0
            return (weights[..., 1 : size + 1] + by_squares) * (2 * self.reach)

        return side_by_side(*parts, *([linear * linear] if self.squares else [])), pullback


@dataclass(frozen=True)
class OneHot(Transform):
    """From a last feature that holds whole numbers, to a 1 for the one of ``numbers`` (1, f)."""

    numbers: ArrayOrTensor

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        return (1 - abs(inputs[..., -1:] - self.numbers)).clip(0.0), None


@dataclass(frozen=True)
class Loadings(Transform):
    """From one-hot cheap levels, to a row's factor on the truth and on each level's discrepancy."""

    loadings: ArrayOrTensor
    discrepancies: ArrayOrTensor  # Variances, relative to the truth's.

    def __call__(self, inputs: ArrayOrTensor) -> Differentiable:
        on_truth = 1 + (inputs * (self.loadings - 1)).sum(-1)[..., None]
        return side_by_side(on_truth, inputs * self.discrepancies**0.5), None
