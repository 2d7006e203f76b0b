"""Functions to minimise over solutions, each with its gradient."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Rows, Score
from pmto.surrogates._legacy.bfgs import ValueAndGrad
from pmto.surrogates._legacy.mean import PosteriorMean
from pmto.surrogates._legacy.predictive import PredictiveModel

DIFFERENCE = 1e-5  # The step of a finite difference, in the unit cube.


class Acquisition(ABC):
    """Something to minimise, on rows of (solution, task) features."""

    @abstractmethod
    def values(self, inputs: Array) -> Array:
        """Return the values (n,) at ``inputs`` (n, D)."""

    @abstractmethod
    def fix_context(self, context: Array) -> ValueAndGrad:
        """Return it as a function of the ordered features, at each row of ``context`` (n, C)."""


@dataclass(frozen=True)
class Mean(Acquisition):
    """The posterior mean, on the warped scale."""

    mean: PosteriorMean

    def values(self, inputs: Array) -> Array:
        return self.mean.linearise(inputs)[0]

    def fix_context(self, context: Array) -> ValueAndGrad:
        shift, forms = self.mean.shift(context), self.mean.forms(context)
        return lambda x, rows: self.mean.latent(x - shift[rows], context[rows], forms[rows])


@dataclass(frozen=True)
class ConfidenceBound(Acquisition):
    """``sign · (mean − bound) + n_std · sd`` of a warped output. Its gradient is the mean's."""

    model: PredictiveModel
    n_std: float
    sign: int = 1
    bound: float = 0.0

    def values(self, inputs: Array) -> Array:
        if not self.n_std:
            return self.sign * (Mean(self.model.mean).values(inputs) - self.bound)
        mean, spread = self.model.forecast(inputs)
        return self.sign * (mean - self.bound) + self.n_std * spread

    def fix_context(self, context: Array) -> ValueAndGrad:
        mean = Mean(self.model.mean).fix_context(context)

        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            values, gradients = mean(x, rows)
            return self.sign * (values - self.bound), self.sign * gradients

        return slope


@dataclass(frozen=True)
class FiniteDifferenced(Acquisition):
    """Any function of rows, with its gradient by forward differences."""

    function: Score

    def values(self, inputs: Array) -> Array:
        return self.function(inputs)

    def fix_context(self, context: Array) -> ValueAndGrad:
        def slope(x: Array, rows: Rows) -> tuple[Array, Array]:
            size, steps = x.shape[1], np.where(x < 0.5, DIFFERENCE, -DIFFERENCE)
            moved = x[:, None] + steps[:, None] * np.eye(size + 1, size)
            inputs = np.hstack([moved.reshape(-1, size), context[rows].repeat(size + 1, axis=0)])
            values = self.function(inputs).reshape(len(x), size + 1)
            return values[:, -1], (values[:, :-1] - values[:, -1:]) / steps

        return slope
