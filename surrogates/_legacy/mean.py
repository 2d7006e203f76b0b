"""The surrogate's mean in plain NumPy.

Each row is computed by itself, never in a product with other rows, so that an
answer is the same to the last bit whatever else is in the call.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Centres, row_chunks, rowwise_matmul
from pmto.surrogates._legacy.kernel import (
    Kernel,
    Points,
    linear_basis,
    matern_parts,
    rbf,
    square_basis,
)


@dataclass(frozen=True)
class PosteriorMean:
    """``h(x − m(context), context)`` as a sum of kernels, with ``weights`` (U,)."""

    SAVED_AS: ClassVar = {"inducing_points": "basis"}

    kernel: Kernel
    inducing_points: Points
    weights: Array

    @property
    def n_ordered(self) -> int:
        return self.inducing_points.z.shape[1]

    @cached_property
    def shift_sums(self) -> tuple[Array, Array, Array]:
        """The shifts as sums of plain RBF kernels: their centres, weights and constants."""
        kernel, count = self.kernel, len(self.kernel.reference)
        views, less = kernel.shift_views(self.inducing_points.context)
        weights = -kernel.shift_variances[:, None] * self.inducing_points.slopes.T * self.weights
        totals = weights.sum(axis=1)
        reference = kernel.shift_inputs(kernel.reference)
        constants = totals * rbf(reference, reference).mean((1, 2)) / 2 - (weights * less).sum(
            axis=1
        )
        balancing = np.repeat(-totals[:, None] / count, count, axis=1)
        return (
            np.concatenate([views, reference], axis=1),
            np.hstack([weights, balancing]),
            constants,
        )

    @cached_property
    def _shift_centres(self) -> list[Centres]:
        return (
            [Centres(view) for view in self.shift_sums[0]]
            if len(self.kernel.shift_variances)
            else []
        )

    @cached_property
    def _varying_centres(self) -> Centres:
        return Centres(self.inducing_points.context * self.kernel.varying_inverse_lengthscales)

    @cached_property
    def _stationary(self) -> tuple[Centres, Array]:
        scaled = self.kernel.scaled(self.inducing_points.z, self.inducing_points.context)
        moments = np.column_stack([np.ones(len(scaled)), scaled[:, : self.n_ordered]])
        return Centres(scaled), moments * self.weights[:, None]

    @cached_property
    def _polynomial(self) -> tuple[Array, Array]:
        """The quadratic form that all contexts share, and each basis row's own form."""
        _, _, squares, quadratic, _ = self.kernel.variances
        size = self.n_ordered
        linear = linear_basis(self.inducing_points.z)
        forms = linear[:, :, None] * linear[:, None, :] * self.weights[:, None, None]
        shared = quadratic * forms.sum(axis=0)
        terms = squares * (self.weights @ square_basis(self.inducing_points.z))
        shared[0, 0] += terms[0] + self.weights.sum()
        shared[0, 1:] += terms[1 : size + 1] / self._stretch / 2
        shared[1:, 0] += terms[1 : size + 1] / self._stretch / 2
        shared[1:, 1:] += np.diag(terms[size + 1 :]) / self._stretch**2
        return shared, forms.reshape(len(forms), -1)

    @property
    def _stretch(self) -> float:
        return (2 / max(self.n_ordered, 2)) ** 0.5

    def shift(self, context: Array) -> Array:
        """Return the shifts (n, V) at ``context`` (n, C)."""
        shift = np.zeros((len(context), self.n_ordered))
        views = self.kernel.shift_inputs(context)
        for v, centres in enumerate(self._shift_centres):
            weights, constant = (part[v] for part in self.shift_sums[1:])
            for rows in row_chunks(len(context), len(weights)):
                shift[rows, v] = rowwise_matmul(centres.rbf(views[v, rows]), weights[:, None])[:, 0]
            shift[:, v] += constant
        return shift

    def forms(self, context: Array) -> Array:
        """Return ``h``'s polynomial part as quadratic forms (n, V+1, V+1) at ``context`` (n, C)."""
        shared, own = self._polynomial
        forms = np.repeat(shared[None], len(context), axis=0)
        if varying := self.kernel.variances[4]:
            for rows in row_chunks(len(context), len(own)):
                near = self._varying_centres.rbf(
                    context[rows] * self.kernel.varying_inverse_lengthscales
                )
                forms[rows] += varying * rowwise_matmul(near, own).reshape(-1, *shared.shape)
        return forms

    def latent(self, z: Array, context: Array, forms: Array | None = None) -> tuple[Array, Array]:
        """Return ``h`` (n,) and ``∂h/∂z`` (n, V) at ``z`` (n, V) and ``context`` (n, C).

        ``forms`` may be given, to save computing ``self.forms(context)`` again.
        """
        matern, smooth = self.kernel.variances[:2]
        centres, moments = self._stationary
        scaled = self.kernel.scaled(z, context)
        values, pulls = np.empty(len(z)), np.empty((len(z), moments.shape[1]))
        for rows in row_chunks(len(z), len(moments)):
            exponent = centres.log2_rbf(scaled[rows])
            near = pull = smooth * np.exp2(np.maximum(exponent, -200.0))
            if matern:
                profile, derivative = matern_parts(exponent)
                near, pull = near + matern * profile, pull + matern * derivative
            values[rows] = rowwise_matmul(near, self.weights[:, None])[:, 0]
            pulls[rows] = rowwise_matmul(pull, moments)
        size = self.n_ordered
        slopes = (
            pulls[:, 1:] - pulls[:, :1] * scaled[:, :size]
        ) * self.kernel.inverse_lengthscales[:size]
        linear = np.ascontiguousarray(linear_basis(z))
        half = rowwise_matmul(linear, self.forms(context) if forms is None else forms)
        return values + (half * linear).sum(axis=1), slopes + 4 * self._stretch * half[:, 1:]

    def linearise(self, inputs: Array) -> tuple[Array, Points]:
        """Return the mean (n,) at ``inputs`` (n, D), and their linearisation."""
        context = inputs[:, self.n_ordered :]
        z = inputs[:, : self.n_ordered] - self.shift(context)
        values, slopes = self.latent(z, context)
        return values, Points(z, context, slopes)
