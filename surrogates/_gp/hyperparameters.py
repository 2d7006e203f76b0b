"""The surrogate's hyperparameters as one vector, with their priors and bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmto.surrogates._predict.kernel import Kernel
from pmto.surrogates._predict.warp import Array

RATE_TIE = 0.15


@dataclass(frozen=True)
class Form:
    """Which parts a candidate model has."""

    aligned: bool = True
    warped: bool = True
    rough: bool = True  # The Matérn term and the polynomials, beside the RBF term.
    varying: bool = True


class Group(NamedTuple):
    shape: tuple[int, ...]
    start: float | list[float]
    prior_mean: float | list[float]
    prior_spread: float | list[float]
    low: float
    high: float
    step: float


class Layout:
    """Names the parts of the vector. All are logarithms but the ridges."""

    def __init__(self, form: Form, n_ordered: int, n_context: int) -> None:
        self.form = form
        size = n_ordered + n_context
        shifts = n_ordered if form.aligned else 0
        rate = 0.0 if form.aligned else 1.3 - np.log(size) / 2
        rates = [rate] * n_ordered + [-1.0 if form.aligned else rate] * n_context
        variances = [-1.0, -2.0, 0.0, -3.0, -4.0] if form.rough else [0.0] * 5
        self.groups = {
            "rates": Group((size,), rates, -0.5, 2.0, -7, 4.5, 0.1),
            "variances": Group(
                (5,), variances, [0, 0, 0, -2, -2], 4.0 if form.rough else 1.0, -25, 9, 0.25
            ),
            "varying_rates": Group((n_context,), 0.0, 0.0, 1.5, -6, 2.5, 0.1),
            "shift_variances": Group((shifts,), -3.5, -3.5, 2.0, -16, 1, 0.15),
            "shift_rates": Group((shifts, n_context), 0.5, -1.0, 3.0, -8, 3.5, 0.2),
            "shift_ridges": Group((shifts, n_context), 0.0, 0.0, 5.0, -40, 40, 0.08),
            "noise": Group((1,), -3.0, -6.0, 6.0 if form.rough else 3.0, -21, 1, 0.35),
            "warp": Group((2,), [0.0, -2.0], [0.0, -3.0], [1.0, 2.0], -9, 3, 0.06),
        }
        ends = np.cumsum([np.prod(group.shape) for group in self.groups.values()], dtype=int)
        self._slices = dict(zip(self.groups, map(slice, [0, *ends[:-1]], ends), strict=True))
        self.start, self.prior_mean, self.prior_spread, self.low, self.high, self.step = (
            np.concatenate(
                [np.broadcast_to(g[field], g.shape).ravel() for g in self.groups.values()]
            )
            for field in range(1, 7)
        )
        self.part(self.low, "warp")[0], self.part(self.high, "warp")[0] = np.log([0.02, 3.0])
        self.part(self.step, "warp")[:] = [0.05, 0.15]
        rough = float(form.rough)
        self._present = np.array([rough, 1.0, rough, rough, rough * form.varying])

    def part(self, vector: Array, name: str) -> Array:
        return vector[self._slices[name]].reshape(self.groups[name].shape)

    def kernel(self, vector: Array, reference: Array) -> Kernel:
        positive = np.exp(vector)
        return Kernel(
            self.part(positive, "rates"),
            self.part(positive, "variances") * self._present,
            self.part(positive, "varying_rates"),
            self.part(positive, "shift_variances"),
            self.part(positive, "shift_rates"),
            self.part(vector, "shift_ridges").copy(),
            reference,
        )

    def noise(self, vector: Array) -> float:
        return float(np.exp(self.part(vector, "noise")[0]))

    def warp_shape(self, vector: Array) -> Array:
        """Return the warp's exponent and offset."""
        return np.exp(self.part(vector, "warp")) if self.form.warped else np.ones(2)

    def penalty(self, vector: Array) -> tuple[float, Array]:
        """Return the negative log prior and its gradient."""
        standard = (vector - self.prior_mean) / self.prior_spread
        loss, gradient = 0.5 * float(standard @ standard), standard / self.prior_spread
        if self.form.aligned:
            # Solution variables tend to matter on like scales; heavy tails let one differ.
            size = self.groups["shift_variances"].shape[0]
            apart = self.part(vector, "rates")[:size]
            apart = (apart - apart.mean()) / RATE_TIE
            loss += 4 * float(np.log1p(apart**2 / 8).sum())
            pull = apart / (1 + apart**2 / 8) / RATE_TIE
            self.part(gradient, "rates")[:size] += pull - pull.mean()
        return loss, gradient
