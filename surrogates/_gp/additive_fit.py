"""Fits the additive surrogate to one output."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve
from scipy.optimize import minimize

from pmto.surrogates._base import Array, Rows, cholesky, chunks
from pmto.surrogates._gp.additive_likelihood import AdditiveSpace, inverted, neg_log_likelihood
from pmto.surrogates._gp.censoring import sites
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.posterior import inducing_rows
from pmto.surrogates._predict import AdditivePosterior, Terms, Warp, bowl

DIFFERENCE = 1e-6


def _warped(rises: Array, exponent: float, offset: float) -> tuple[Array, Array]:
    """Return ``Warp``'s values and the logs of its slopes, each (3, n), at ``rises`` (n,).

    The second and third rows are the derivatives by the exponent and by the log of the offset.
    """
    exponents = exponent + np.array([[0], [DIFFERENCE], [0]])
    logs = np.log(rises.clip(0, 1e60) + offset * np.exp(DIFFERENCE * np.array([[0], [0], [1]])))
    log_slopes = (exponents - 1) * logs
    raw = np.expm1(exponents * logs) / exponents
    if rises.min() < 0:
        raw += np.minimum(rises, 0) * np.exp(log_slopes)
    spread = np.maximum(raw.std(axis=1, keepdims=True), 1e-300)
    both = (raw - raw.mean(axis=1, keepdims=True)) / spread, log_slopes - np.log(spread)
    for values in both:
        values[1:] = (values[1:] - values[0]) / DIFFERENCE
    return both


@dataclass(frozen=True)
class AdditiveFit:
    """Data and hyperparameters; all else follows from these."""

    space: AdditiveSpace
    data: Observations
    theta: Array
    bowl_depth: float = 0.0

    @cached_property
    def warp(self) -> Warp:
        # A rough result must not set the lowest, from which the warp measures.
        values, shape = self.data.values, self.space.warp_shape(self.theta)
        return Warp.of(values + 2 * self.data.errors).reshaped(values, *shape)

    @cached_property
    def bounds(self) -> Array:
        """The warped values. With only two, both are bounds on one threshold between them."""
        return 0 * self.data.values if self.data.sides.all() else self.warp(self.data.values)

    @cached_property
    def _prior_mean(self) -> Array:
        return bowl(self.data.inputs[:, : self.space.n_ordered], self.bowl_depth)

    @cached_property
    def _known_noise(self) -> Array:
        slopes = np.exp(self.warp.log_slope(self.data.values)) / self.warp.scale
        return np.minimum(self.data.errors * slopes, 1e3) ** 2

    def _covariance(self, rows: Rows) -> Array:
        """Return that of results, with their noise."""
        kernel, fidelities = self.space.kernel(self.theta), self.space.fidelities(self.theta)
        views, levels = kernel.views(self.data.inputs[rows]), self.data.levels[rows]
        prior = fidelities.coupled(Terms(kernel, views, views, np.matmul).total, levels, levels)
        return prior + np.diag(fidelities.noise[levels] + self._known_noise[rows])

    def _sites(self, rows: Rows) -> tuple[Array, Array]:
        if not self.data.sides[rows].any():
            return np.zeros(len(rows)), np.zeros(len(rows))
        bounds = self.bounds[rows] - self._prior_mean[rows]
        return sites(self._covariance(rows), bounds, self.data.sides[rows])

    @property
    def _basis_rows(self) -> Rows:
        """True results are few and tell most, so the latest of them join the basis."""
        rows, true = inducing_rows(len(self.data)), np.flatnonzero(self.data.levels == 0)
        return np.union1d(rows, true[-len(rows) // 2 :]) if self.space.n_levels > 1 else rows

    def fit_hyperparameters(self, calls: int, rng: np.random.Generator) -> Array:
        """Return ``theta``, moved toward its mode in so many ``calls`` of the likelihood."""
        # In a thinner sample than the basis, the fine detail near the answers looks like noise.
        space, rows = self.space, self._basis_rows
        data, (offsets, site_noise) = self.data[rows], self._sites(rows)
        offsets, exact = offsets - self._prior_mean[rows], data.sides == 0
        rises, errors = (
            (data.values - self.warp.lowest) / self.warp.scale,
            data.errors / self.warp.scale,
        )
        of_warp = space.slices["warp"]

        def neg_log_posterior(theta: Array) -> tuple[float, Array]:
            targets, log_slopes = (
                part * exact.any() for part in _warped(rises, *space.warp_shape(theta))
            )
            known = np.minimum(errors * np.exp(log_slopes[0]), 1e3) ** 2
            loss, gradient, by_targets, by_noise = neg_log_likelihood(
                space, theta, data.inputs, data.levels, targets[0] + offsets, site_noise + known
            )
            by_warp = targets[1:] @ by_targets + log_slopes[1:] @ (2 * known * by_noise - exact)
            gradient[of_warp] = by_warp * space.std[of_warp]
            return loss - float(log_slopes[0] @ exact - theta @ theta / 2), gradient + theta

        start = self.theta.copy()
        ridges = start[space.slices["ridges"]]
        ridges += 0.1 * rng.standard_normal(len(ridges))  # Zero is a saddle point.
        options = {"maxfun": calls, "maxiter": calls, "maxls": 6, "ftol": 1e-6}
        settings = {"jac": True, "method": "L-BFGS-B", "bounds": space.bounds, "options": options}
        return minimize(neg_log_posterior, start, **settings).x

    @cached_property
    def _conditioned(self) -> tuple[Rows, Array, Array, Array, Array]:
        """The basis rows, and their targets, extra noise, weights and leave-one-out precisions."""
        rows = self._basis_rows
        offsets, site_noise = self._sites(rows)
        targets = self.bounds[rows] - self._prior_mean[rows] + offsets
        inverse = inverted(self._covariance(rows) + np.diag(site_noise))[0]
        return rows, targets, site_noise, inverse @ targets, inverse.diagonal().copy()

    @cached_property
    def posterior(self) -> AdditivePosterior:
        rows, _, site_noise, weights, _ = self._conditioned
        fidelities, levels = self.space.fidelities(self.theta), self.data.levels[rows]
        gp = AdditivePosterior(
            fidelities.noise[levels] + self._known_noise[rows] + site_noise,
            levels,
            fidelities,
            self.space.kernel(self.theta),
            self.data.inputs[rows],
            weights * fidelities.loadings[levels],
            self.bowl_depth,
        )
        usable = (self.data.sides == 0) & (self.data.levels == 0)
        if not len(others := np.setdiff1d(np.flatnonzero(usable), rows)):
            return gp
        return replace(gp, weights=gp.weights + self._through_basis(gp, others))

    def _through_basis(self, gp: AdditivePosterior, rows: Rows) -> Array:
        """Return what further true rows add to the weights, if each only tells of the basis rows.

        This is FITC, with the basis rows' noiseless values as the inducing variables.
        """
        spread = np.sqrt(gp.row_noise)
        # In units of the noise: the precision of the correction, and the pull on it.
        precision, pull = np.eye(len(spread)), np.zeros(len(spread))
        for part in (rows[part] for part in chunks(len(rows), len(spread) // 32)):
            joint = gp.joint(inputs := self.data.inputs[part])
            loadings = joint.whitened @ gp.row_whitener.T * spread
            own = np.maximum(joint.variance() - np.square(loadings).sum(axis=1), 0)
            own += gp.noise + self._known_noise[part]
            precision += loadings.T @ (loadings / own[:, None])
            pull += loadings.T @ ((self.bounds[part] - gp.mean(inputs)) / own)
        change = cho_solve((cholesky(precision), True), pull)
        return gp.whitener @ (gp.row_whitener.T @ (change * spread))

    @cached_property
    def left_out(self) -> tuple[Rows, Array, Array]:
        """The basis rows, and the mean and standard deviation of each result given the others."""
        rows, targets, site_noise, weights, precision = self._conditioned
        least = self.space.fidelities(self.theta).noise[self.data.levels[rows]]
        std = np.sqrt(np.maximum(1 / precision - site_noise, least))
        return rows, targets - weights / precision + self._prior_mean[rows], std

    def standardised(self, rows: Rows, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the errors of warped forecasts of some rows, and the logs of their units."""
        units = np.log(std * self.warp.scale) - self.warp.log_slope(self.data.values[rows])
        return (self.bounds[rows] - mean) / std, units
