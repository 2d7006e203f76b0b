"""A GP with its results and hyperparameters. Its posterior follows from those."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmto.surrogates._base import Array, Rows
from pmto.surrogates._gp.likelihoods import Bounds, KnownNoise, Likelihood, Noise, summed_sites
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.regression import GaussianProcess, Regression
from pmto.surrogates._kernels import Hyperparameters
from pmto.surrogates._predict import (
    Basis,
    Posterior,
    Warp,
    basis_of,
    basis_rows,
    bowl,
    through_basis,
)


@dataclass(frozen=True)
class Fit:
    """``theta`` (p,) holds the raw values of the hyperparameters of ``prior``."""

    posterior_kind: ClassVar = Posterior

    prior: GaussianProcess
    data: Observations
    theta: Array

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        return Hyperparameters(self.prior)

    @cached_property
    def gp(self) -> GaussianProcess:
        return self.hyperparameters.bind(self.prior, self.theta)

    @cached_property
    def warp(self) -> Warp:
        # A rough result must not set the lowest, from which the warp measures.
        shape = (np.asarray(each).item() for each in (self.gp.exponent, self.gp.offset))
        return Warp.of(self.data.values + 2 * self.data.errors).reshaped(self.data.values, *shape)

    @cached_property
    def warped(self) -> Array:
        """(n,). If there are only two values, both are bounds on one threshold between them."""
        return 0 * self.data.values if self.data.sides.all() else self.warp(self.data.values)

    @cached_property
    def points(self) -> Array:
        """(n, F): the rows as the kernel takes them."""
        levels = [self.data.levels] if self.prior.noise.shape[-1] > 1 else []
        return np.column_stack([self.data.inputs, *levels])

    @cached_property
    def prior_mean(self) -> Array:
        return bowl(self.data.inputs, self.prior.bowl_depths)

    @cached_property
    def basis_rows(self) -> Rows:
        """True results are few and tell most, so the latest of them join the basis."""
        rows, true = basis_rows(len(self.data)), np.flatnonzero(self.data.levels == 0)
        return np.union1d(rows, true[-len(rows) // 2 :]) if self.data.levels.any() else rows

    def regression(self, rows: Rows) -> Regression:
        """Return the model whose loss on ``rows`` a fit lowers."""
        data = self.data[rows]
        rises = (data.values - self.warp.lowest) / self.warp.scale * (not self.data.sides.all())
        likelihoods = self._noises(self.prior, rows) + self._bounds(rows)
        per_row = np.stack([rises, data.sides == 0, self.prior_mean[rows]])[:, None]
        return Regression(self.prior, likelihoods, self.points[rows], *per_row)

    @cached_property
    def posterior(self) -> Posterior:
        basis, weights, _, _ = self._on_basis
        rows = np.setdiff1d(np.arange(len(self.data)), self.basis_rows)

        def sites(part: slice, mean: Array, variance: Array) -> tuple[Array, Array]:
            targets, noise = self._targets(rows[part]), self._noise(rows[part])
            sides = self.data.sides[rows[part]]
            bounds = Bounds.matched(mean - targets, np.sqrt(variance + noise), sides)
            return targets + bounds.offsets[0], noise + bounds.variances[0]

        weights = through_basis(basis, weights, self.points[rows], sites)
        return self.posterior_kind(basis, weights, self.gp.noise[0], self.gp.bowl_depths)

    @cached_property
    def left_out(self) -> tuple[Rows, Array, Array]:
        """The basis rows, and the mean and standard deviation of each result given the others."""
        (basis, weights, targets, site_variances), rows = self._on_basis, self.basis_rows
        least = self.gp.noise[0, self.data.levels[rows]]
        std = np.sqrt(np.maximum(1 / basis.precisions - site_variances, least))
        return rows, targets - weights[0] / basis.precisions + self.prior_mean[rows], std

    @property
    def loss(self) -> float:
        """The negative log posterior, comparable between fits to the same basis rows."""
        basis, weights, targets, _ = self._on_basis
        density = weights[0] @ targets / 2 - np.log(basis.whitener.diagonal()).sum()
        jacobian = self.warp.log_slope(self.data.values[self.basis_rows]).sum()
        return float(density - jacobian) + self.hyperparameters.neg_log_prior(self.theta)

    def neg_log_density(self, rows: Rows, mean: Array, std: Array) -> float:
        """Score warped forecasts of some rows in nats a row, by Student's t at its best scale."""
        errors = np.clip((self.warped[rows] - mean) / std, -1e9, 1e9)
        units = np.log(std * self.warp.scale) - self.warp.log_slope(self.data.values[rows])
        scales = np.geomspace(0.2, 10, 12)[:, None]
        losses = 2.5 * np.log1p(np.square(errors / scales) / 4) + np.log(scales)
        return float(losses.mean(axis=1).min() + units.mean())

    def _targets(self, rows: Rows) -> Array:
        return self.warped[rows] - self.prior_mean[rows]

    def _noises(self, gp: GaussianProcess, rows: Rows) -> list[Likelihood]:
        members = np.eye(gp.noise.shape[-1])[:, self.data.levels[rows]]
        known = [KnownNoise(self.data.errors[None, rows] / self.warp.scale)]
        return [Noise(gp.noise, members), *known * bool(self.data.errors.any())]

    def _noise(self, rows: Rows) -> Array:
        slopes = np.exp(self.warp.log_slope(self.data.values[rows]))
        return summed_sites(self._noises(self.gp, rows), slopes)[1][0]

    def _bounds(self, rows: Rows) -> list[Likelihood]:
        if not (sides := self.data.sides[rows]).any():
            return []
        covariance = basis_of(self.gp.kernel, self.points[rows], self._noise(rows)).covariance()
        return [Bounds.propagated(covariance, self._targets(rows), sides)]

    @cached_property
    def _on_basis(self) -> tuple[Basis, Array, Array, Array]:
        """The basis, the weights that it alone gives, its targets, and its sites' variances."""
        rows = self.basis_rows
        nothing = Bounds(*np.zeros((2, 1, len(rows))))
        [offsets], [variances] = summed_sites([nothing, *self._bounds(rows)], None)
        basis = basis_of(self.gp.kernel, self.points[rows], self._noise(rows) + variances)
        targets = self._targets(rows) + offsets
        return basis, basis.solve(targets), targets, variances
