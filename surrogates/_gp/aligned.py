"""The aligned GP, ``w(cost) = h(x − m(c), c)``, and the Gauss-Newton iteration that fits it.

It is a ``Fit`` of the model that is linear in the shifts m, with what moves that linearisation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from pmto.surrogates._base import (
    Adam,
    AlignedTuning,
    Array,
    ArrayOrTensor,
    Rows,
    namespace,
    side_by_side,
)
from pmto.surrogates._gp.fit import Fit
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.optimise import by_adam
from pmto.surrogates._gp.regression import GaussianProcess, Regression
from pmto.surrogates._kernels import RBF, Hyperparameters, Leading, Prior, Shifts, landscape_kernel
from pmto.surrogates._predict import AlignedPosterior, Basis, Posterior, even_rows

REFERENCE_ROWS = 32  # The shifts average zero over so many rows.
LENGTHSCALE_TIE = 0.15  # The scale of a Student's t on the differences of z's log lengthscales.
# Results that tie at the lowest would reward a warp that is ever steeper there, and so open a
# cliff where the output has only a kink. This is the least offset of their warp.
TIED_OFFSET = 0.3


@dataclass(frozen=True)
class AlignedProcess(GaussianProcess):
    """Its kernel is the sum of these two parts, and the landscape has these lengthscales."""

    landscape: Any = None
    shifts: Any = None
    inverse_lengthscales: ArrayOrTensor = None

    @classmethod
    def of(cls, data: Observations, n_ordered: int) -> AlignedProcess:
        width, tied = data.inputs.shape[1], (data.sides < 0).any()
        n_context = width - n_ordered
        start = [0.0] * n_ordered + [-1.0] * n_context
        scales = Prior(-0.5, 2, (1, width), start=start, low=-7, high=4.5, step=0.1)
        variances = [
            Prior(mean, 4, start=first, low=-25, high=9, step=0.25)
            for mean, first in ((0, -1), (0, -2), (0, 0), (-2, -3))
        ]
        landscape = landscape_kernel(n_ordered, scales, variances)
        shifts = Shifts(
            RBF(
                Prior(-1, 3, (n_ordered, 1, n_context), start=0.5, low=-8, high=3.5, step=0.2),
                Prior(0, 5, (n_ordered, n_context, 1), None, low=-40, high=40, step=0.08),
            ),
            Prior(-3.5, 2, (n_ordered, 1), low=-16, high=1, step=0.15),
            data.inputs[even_rows(len(data), REFERENCE_ROWS), n_ordered:],
        )
        least_offset = np.log(TIED_OFFSET) if tied else -9
        return cls(
            landscape.on(Leading(width)) + shifts,
            Prior(-6, 6, start=-3, low=-21, high=1, step=0.35),
            np.zeros((1, n_ordered)),
            Prior(0, 1, low=np.log(0.02), high=np.log(3), step=0.05),
            Prior(-3, 2, start=-2, low=least_offset, high=3, step=0.15),
            landscape,
            shifts,
            scales,
        )

    def tie(self) -> ArrayOrTensor:
        """A further prior: variables tend to matter on like scales. Heavy tails let one differ."""
        xp = namespace(self.inverse_lengthscales)
        logs = xp.log(self.inverse_lengthscales[..., 0, : self.bowl_depths.shape[-1]])
        apart = (logs - logs.mean(-1)[..., None]) / LENGTHSCALE_TIE
        return 4 * xp.log1p(apart**2 / 8).sum(-1)


@dataclass(frozen=True)
class Linearised(Regression):
    """``points`` are ``[z, c]``, and ``slopes`` (n, V) are those of ``rises``."""

    gp: AlignedProcess
    slopes: ArrayOrTensor
    shifts: ArrayOrTensor

    def loss(self) -> Tensor:
        return super().loss() + self.gp.tie()

    def moments(self, slopes: Tensor) -> tuple[Tensor, Tensor]:
        warped = self.slopes * slopes.mT
        of_shifts = self.gp.shifts(side_by_side(self.points, warped))
        return self.gp.landscape(self.points) + of_shifts, (warped * self.shifts).sum(-1)[:, None]


@dataclass(frozen=True)
class AlignedFit(Fit):
    """``shifts`` (n, V) is m at each row, and ``slopes`` (n, V) the cost's gradient by z there."""

    posterior_kind: ClassVar = AlignedPosterior

    prior: AlignedProcess
    shifts: Array
    slopes: Array
    tuning: AlignedTuning
    device: str

    @classmethod
    def start(
        cls,
        data: Observations,
        n_ordered: int,
        tuning: AlignedTuning,
        device: str,
        rng: np.random.Generator,
    ) -> AlignedFit:
        """Return the fit at the first hyperparameters."""
        space = Hyperparameters(prior := AlignedProcess.of(data, n_ordered))
        theta, zeros = space.jittered(space.start, 0.04, rng), np.zeros((len(data), n_ordered))
        fit = cls(prior, data.as_exact(), theta, zeros, zeros, tuning, device)
        return fit.relinearised(zeros, fit.aligned_posterior.landscape)

    @property
    def n_ordered(self) -> int:
        return self.shifts.shape[1]

    @property
    def context(self) -> Array:
        return self.data.inputs[:, self.n_ordered :]

    @property
    def aligned_posterior(self) -> AlignedPosterior:
        assert isinstance(self.posterior, AlignedPosterior)
        return self.posterior

    @cached_property
    def _stretch(self) -> Array:
        """(n, 1): the warp's derivative at each cost."""
        return np.exp(self.warp.log_slope(self.data.values))[:, None] / self.warp.scale

    @cached_property
    def points(self) -> Array:
        return np.hstack([self._moved(self.shifts), self.slopes * self._stretch])

    @cached_property
    def prior_mean(self) -> Array:
        return (self.slopes * self._stretch * self.shifts).sum(axis=1)

    @property
    def loss(self) -> float:
        gp: Any = self.gp
        return super().loss + float(gp.tie())

    def regression(self, rows: Rows) -> Regression:
        plain = replace(super().regression(rows), points=self.points[rows, : -self.n_ordered])
        slopes = self.slopes[rows] / self.warp.scale
        return Linearised(**vars(plain), slopes=slopes, shifts=self.shifts[rows])

    def with_rows(self, data: Observations, shifts: Array, slopes: Array) -> AlignedFit:
        """Return the fit on other rows. Their shifts are centred, as the prior is."""
        shifts = shifts - shifts[even_rows(len(data), REFERENCE_ROWS)].mean(axis=0)
        prior = AlignedProcess.of(data, self.n_ordered)
        return replace(self, prior=prior, data=data.as_exact(), shifts=shifts, slopes=slopes)

    def extended(self, data: Observations) -> AlignedFit:
        """Take in the rows that follow the old ones, linearised where this fit expects them."""
        new, size = data[len(self.data) :], self.n_ordered
        points = self.posterior.points(new.inputs)
        stretch = np.exp(self.warp.log_slope(new.values))[:, None] / self.warp.scale
        shifts = np.vstack([self.shifts, new.inputs[:, :size] - points[:, :size]])
        return self.with_rows(data, shifts, np.vstack([self.slopes, points[:, -size:] / stretch]))

    def subset(self, rng: np.random.Generator) -> Rows:
        """Rows for one step. More data, or more variables, have more to tell."""
        count, more = len(self.data), 15 * int(np.clip(self.n_ordered - 6, 0, 20))
        size = self.tuning.subset_rows + min(count, 2000) // 20 + more
        return np.sort(rng.permutation(count)[:size])

    def after_adam(self, steps: int, rng: np.random.Generator) -> AlignedFit:
        """Adam's steps are bounded, and the linearisation holds only near where it was made."""
        adam = Adam(mean_gain=0.4, square_gain=0.1, epsilon=0, damping=0.01)
        rates = 1 - 0.8 * np.arange(steps) / steps
        return by_adam([self], adam, rates, lambda: self.subset(rng), self.device)[0]

    def gauss_newton_step(self) -> AlignedFit:
        """Move the shifts toward the linear model's, as far as the true objective improves."""
        posterior, rows = self.aligned_posterior, self.basis_rows
        move = posterior.shift(self.context) - self.shifts
        # The slope of the shifts' prior along the move, by the reproducing property.
        along = (self.slopes * self._stretch * move)[rows].sum(axis=1)
        prior_slope = -(posterior.weights[0] @ along) * len(rows) / len(move)
        before, landscape = self._rigid(self.shifts)
        for length in self.tuning.step_lengths:
            misfit, moved = self._rigid(self.shifts + length * move)
            if misfit + length * prior_slope < before:
                # After a short step, the linear model's landscape is that of shifts not reached.
                longest = length == self.tuning.step_lengths[0]
                reached = posterior.landscape if longest else moved
                return self.relinearised(self.shifts + length * move, reached)
        return self.relinearised(self.shifts, landscape)

    def relinearised(self, shifts: Array, landscape: Posterior) -> AlignedFit:
        """Move to ``shifts`` (n, V), and take the slopes there from ``landscape``."""
        z = self.data.inputs[:, : self.n_ordered] - shifts
        moments = landscape.fix_context(self.context, with_std=False)(z, np.arange(len(z)))
        return replace(self, shifts=shifts, slopes=moments.mean_gradient / self._stretch)

    def _moved(self, shifts: Array) -> Array:
        return np.hstack([self.data.inputs[:, : self.n_ordered] - shifts, self.context])

    def _rigid(self, shifts: Array) -> tuple[float, Posterior]:
        """Fit ``h`` alone to the rows moved by ``shifts`` (n, V). Return ``½ rᵀK⁻¹r`` and it."""
        like, rows = self.aligned_posterior.landscape, self.basis_rows
        basis = Basis(like.basis.kernel, self._moved(shifts)[rows], like.basis.noise)
        weights = basis.solve(self.warped[rows])
        return weights[0] @ self.warped[rows] / 2, replace(like, basis=basis, weights=weights)
