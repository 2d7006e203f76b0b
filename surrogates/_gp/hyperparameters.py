"""The surrogate's hyperparameters as one vector, with their priors and bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmto.surrogates._base import Array
from pmto.surrogates._predict import Kernel

RATE_TIE = 0.15  # The scale of a Student's t on the differences of z's log lengthscales.


@dataclass(frozen=True)
class ModelSpec:
    """Which parts a candidate model has."""

    aligned: bool = True
    warped: bool = True
    rough: bool = True  # The Matérn term and the polynomials, beside the RBF term.
    varying: bool = True


class Prior(NamedTuple):
    """A normal prior on a part of ``theta``, with its first value, bounds and Adam rate."""

    shape: tuple[int, ...]
    start: float | list[float]
    mean: float | list[float]
    std: float | list[float]
    low: float
    high: float
    step: float


class HyperparameterSpace:
    """Names the parts of ``theta``, which is (p,) throughout. All are logarithms but the ridges."""

    def __init__(self, spec: ModelSpec, n_ordered: int, n_context: int) -> None:
        self.spec = spec
        size = n_ordered + n_context
        shifts = n_ordered if spec.aligned else 0
        rate = 0.0 if spec.aligned else 1.3 - np.log(size) / 2
        inverse_lengthscales = [rate] * n_ordered + [-1.0 if spec.aligned else rate] * n_context
        variances = [-1.0, -2.0, 0.0, -3.0, -4.0] if spec.rough else [0.0] * 5
        self.priors = {
            "inverse_lengthscales": Prior(
                (size,), start=inverse_lengthscales, mean=-0.5, std=2.0, low=-7, high=4.5, step=0.1
            ),
            "variances": Prior(
                (5,),
                start=variances,
                mean=[0, 0, 0, -2, -2],
                std=4.0 if spec.rough else 1.0,
                low=-25,
                high=9,
                step=0.25,
            ),
            "varying_inverse_lengthscales": Prior(
                (n_context,), start=0.0, mean=0.0, std=1.5, low=-6, high=2.5, step=0.1
            ),
            "shift_variances": Prior(
                (shifts,), start=-3.5, mean=-3.5, std=2.0, low=-16, high=1, step=0.15
            ),
            "shift_inverse_lengthscales": Prior(
                (shifts, n_context), start=0.5, mean=-1.0, std=3.0, low=-8, high=3.5, step=0.2
            ),
            "shift_ridges": Prior(
                (shifts, n_context), start=0.0, mean=0.0, std=5.0, low=-40, high=40, step=0.08
            ),
            "noise": Prior(
                (1,),
                start=-3.0,
                mean=-6.0,
                std=6.0 if spec.rough else 3.0,
                low=-21,
                high=1,
                step=0.35,
            ),
            "warp": Prior(
                (2,), start=[0.0, -2.0], mean=[0.0, -3.0], std=[1.0, 2.0], low=-9, high=3, step=0.06
            ),
        }
        ends = np.cumsum([np.prod(prior.shape) for prior in self.priors.values()], dtype=int)
        self._slices = dict(zip(self.priors, map(slice, [0, *ends[:-1]], ends), strict=True))
        self.start, self.prior_mean, self.prior_std, self.low, self.high, self.step = (
            np.concatenate(
                [np.broadcast_to(g[field], g.shape).ravel() for g in self.priors.values()]
            )
            for field in range(1, 7)
        )
        self.part(self.low, "warp")[0], self.part(self.high, "warp")[0] = np.log([0.02, 3.0])
        self.part(self.step, "warp")[:] = [0.05, 0.15]
        rough = float(spec.rough)
        self._present = np.array([rough, 1.0, rough, rough, rough * spec.varying])

    def part(self, theta: Array, name: str) -> Array:
        """Return a writable view of one part, in the shape of its prior."""
        return theta[self._slices[name]].reshape(self.priors[name].shape)

    def kernel(self, theta: Array, reference: Array) -> Kernel:
        """``reference`` (R, C) holds the contexts over which the shifts average zero."""
        positive = np.exp(theta)
        return Kernel(
            self.part(positive, "inverse_lengthscales"),
            self.part(positive, "variances") * self._present,
            self.part(positive, "varying_inverse_lengthscales"),
            self.part(positive, "shift_variances"),
            self.part(positive, "shift_inverse_lengthscales"),
            self.part(theta, "shift_ridges").copy(),
            reference,
        )

    def noise(self, theta: Array) -> float:
        return float(np.exp(self.part(theta, "noise")[0]))

    def warp_shape(self, theta: Array) -> Array:
        """Return the warp's exponent and offset."""
        return np.exp(self.part(theta, "warp")) if self.spec.warped else np.ones(2)

    def neg_log_prior(self, theta: Array) -> tuple[float, Array]:
        """Return the negative log prior and its gradient."""
        standard = (theta - self.prior_mean) / self.prior_std
        loss, gradient = 0.5 * float(standard @ standard), standard / self.prior_std
        if self.spec.aligned:
            # Solution variables tend to matter on like scales; heavy tails let one differ.
            size = self.priors["shift_variances"].shape[0]
            apart = self.part(theta, "inverse_lengthscales")[:size]
            apart = (apart - apart.mean()) / RATE_TIE
            loss += 4 * float(np.log1p(apart**2 / 8).sum())
            pull = apart / (1 + apart**2 / 8) / RATE_TIE
            self.part(gradient, "inverse_lengthscales")[:size] += pull - pull.mean()
        return loss, gradient
