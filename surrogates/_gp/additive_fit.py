"""Fits the additive surrogate to one output."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from pmto.surrogates._base import Array, Mask, Rows, cholesky, chunks
from pmto.surrogates._gp.additive_likelihood import AdditiveSpace, inverted, neg_log_likelihood
from pmto.surrogates._gp.censoring import sites
from pmto.surrogates._gp.posterior import inducing_rows
from pmto.surrogates._predict import AdditivePosterior, Terms, Warp, bowl

SUBSET_ROWS = 350  # Hyperparameters are fitted on at most so many rows at a time.
DIFFERENCE = 1e-6


def _warped(rises: Array, exact: Mask, exponent: float, offset: float) -> tuple[Array, Array]:
    """Return ``Warp``'s values (3, n), and the log of its Jacobian (3,) on the ``exact`` rows.

    After each come its derivatives by the exponent and by the log of the offset.
    """
    exponents = exponent + np.array([[0], [DIFFERENCE], [0]])
    logs = np.log(np.minimum(rises, 1e60) + offset * np.exp(DIFFERENCE * np.array([[0], [0], [1]])))
    raw = np.expm1(exponents * logs) / exponents
    spread = np.maximum(raw.std(axis=1, keepdims=True), 1e-300)
    targets = (raw - raw.mean(axis=1, keepdims=True)) / spread
    log_jacobian = ((exponents - 1) * logs - np.log(spread)) @ exact
    for values in (targets, log_jacobian):
        values[1:] = (values[1:] - values[0]) / DIFFERENCE
    return targets, log_jacobian


@dataclass(frozen=True)
class AdditiveFit:
    """Data and hyperparameters; all else follows from these.

    ``inputs`` has shape (n, D). ``values`` and ``sides`` (see ``censoring``) have shape (n,).
    """

    space: AdditiveSpace
    inputs: Array
    values: Array
    sides: Array
    theta: Array
    bowl_depth: float = 0.0

    @cached_property
    def warp(self) -> Warp:
        return Warp.of(self.values, *self.space.warp_shape(self.theta))

    @cached_property
    def bounds(self) -> Array:
        """The warped values. With only two, both are bounds on one threshold between them."""
        return 0 * self.values if self.sides.all() else self.warp(self.values)

    @cached_property
    def _prior_mean(self) -> Array:
        return bowl(self.inputs[:, : self.space.n_ordered], self.bowl_depth)

    def _covariance(self, rows: Rows) -> Array:
        kernel = self.space.kernel(self.theta)
        views = kernel.views(self.inputs[rows])
        return Terms(kernel, views, views, np.matmul).total

    def _sites(self, rows: Rows) -> tuple[Array, Array]:
        if not self.sides[rows].any():
            return np.zeros(len(rows)), np.zeros(len(rows))
        covariance = self._covariance(rows) + self.space.noise(self.theta) * np.eye(len(rows))
        bounds = self.bounds[rows] - self._prior_mean[rows]
        return sites(covariance, bounds, self.sides[rows])

    def fit_hyperparameters(self, calls: int, rng: np.random.Generator) -> Array:
        """Return ``theta``, moved toward its mode in so many ``calls`` of the likelihood."""
        space, rows = self.space, np.sort(rng.permutation(len(self.values))[:SUBSET_ROWS])
        offsets, extra_noise = self._sites(rows)
        offsets = offsets - self._prior_mean[rows]
        inputs, values, exact = self.inputs[rows], self.values[rows], self.sides[rows] == 0

        rises, learns_warp = (values - self.warp.lowest) / self.warp.scale, exact.any()
        warp_std = space.std[space.slices["warp"]]

        def neg_log_posterior(theta: Array) -> tuple[float, Array]:
            if not learns_warp:
                loss, gradient, _ = neg_log_likelihood(space, theta, inputs, offsets, extra_noise)
                return loss + float(theta @ theta) / 2, gradient + theta
            targets, log_jacobian = _warped(rises, exact, *space.warp_shape(theta))
            loss, gradient, by_targets = neg_log_likelihood(
                space, theta, inputs, targets[0] + offsets, extra_noise
            )
            gradient[space.slices["warp"]] = (
                targets[1:] @ by_targets - log_jacobian[1:]
            ) * warp_std
            return loss - log_jacobian[0] + theta @ theta / 2, gradient + theta

        start = self.theta.copy()
        ridges = start[space.slices["ridges"]]
        ridges += 0.1 * rng.standard_normal(len(ridges))  # Zero is a saddle point.
        options = {"maxfun": calls, "maxiter": calls, "maxls": 6, "ftol": 1e-6}
        found = minimize(
            neg_log_posterior,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=space.bounds,
            options=options,
        )
        return found.x

    @cached_property
    def _conditioned(self) -> tuple[Rows, Array, Array, Array, Array]:
        """The basis rows, and their targets, noise, weights and leave-one-out precisions."""
        rows = inducing_rows(len(self.values))
        offsets, extra_noise = self._sites(rows)
        targets = self.bounds[rows] - self._prior_mean[rows] + offsets
        noise = self.space.noise(self.theta) + extra_noise
        inverse = inverted(self._covariance(rows) + np.diag(noise))[0]
        return rows, targets, noise, inverse @ targets, inverse.diagonal().copy()

    @cached_property
    def posterior(self) -> AdditivePosterior:
        rows, _, noise, weights, _ = self._conditioned
        kernel, own_noise = self.space.kernel(self.theta), self.space.noise(self.theta)
        gp = AdditivePosterior(
            noise, own_noise, kernel, self.inputs[rows], weights, self.bowl_depth
        )
        others = np.setdiff1d(np.flatnonzero(self.sides == 0), rows)
        return replace(gp, weights=weights + self._through_basis(gp, others)) if len(others) else gp

    def _through_basis(self, gp: AdditivePosterior, rows: Rows) -> Array:
        """Return what further rows add to the weights, if each only tells of the basis rows.

        This is FITC, with the basis rows' noisy results as the inducing variables.
        """
        noise = gp.row_noise
        # In whitened coordinates: the precision of the correction, and the pull on it.
        precision, pull = np.eye(len(noise)), np.zeros(len(noise))
        for part in chunks(len(rows), len(noise) // 32):
            inputs, values = self.inputs[rows[part]], self.values[rows[part]]
            whitened = gp.joint(inputs).whitened
            variance = gp.kernel.prior_variance - np.square(whitened).sum(axis=1)
            loadings = whitened @ gp.whitener.T * np.sqrt(noise)
            own = np.maximum(variance - np.square(loadings).sum(axis=1), 0) + gp.noise
            precision += loadings.T @ (loadings / own[:, None])
            pull += loadings.T @ ((self.warp(values) - gp.mean(inputs)) / own)
        factor = cholesky(precision)
        change = solve_triangular(factor.T, solve_triangular(factor, pull, lower=True))
        return gp.whitener @ (gp.whitener.T @ (change * np.sqrt(noise)))

    @cached_property
    def standardised_loo_residuals(self) -> tuple[Rows, Array, Array]:
        """The basis rows, each one's error given the others, and the log of that error's unit."""
        rows, targets, noise, weights, precision = self._conditioned
        std = np.sqrt(np.maximum(1 / precision - noise, 0) + self.space.noise(self.theta))
        mean = targets - weights / precision + self._prior_mean[rows]
        units = np.log(std * self.warp.scale) - self.warp.log_slope(self.values[rows])
        return rows, (self.bounds[rows] - mean) / std, units
