"""One candidate model, and the Gauss-Newton iteration that fits it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from pmto.surrogates._base import DEFAULT_FIT, Adam, Array, FitTuning, Rows
from pmto.surrogates._gp.hyperparameters import HyperparameterSpace, ModelSpec
from pmto.surrogates._gp.marginal_likelihood import NegLogPosterior
from pmto.surrogates._gp.posterior import Posterior, even_rows, inducing_rows
from pmto.surrogates._gp.ridge_scan import scan_ridges
from pmto.surrogates._predict import Points, PosteriorMean, Warp

REFERENCE_ROWS = 32  # The shifts average zero over so many rows.
LEAST_TIES, TIED_SHARE, TIED_OFFSET = 4, 0.05, 0.3


@dataclass(frozen=True)
class AlignedFit:
    """Data, hyperparameters and the point of linearisation; all else follows from these."""

    space: HyperparameterSpace
    inputs: Array  # (n, D)
    costs: Array  # (n,)
    theta: Array  # (p,)
    shifts: Array  # (n, V): m at each row
    slopes: Array  # (n, V): ∂h/∂z at each row
    extra_noise: Array  # (n,): a variance, zero but for outliers
    device: str
    tuning: FitTuning

    @classmethod
    def start(
        cls,
        spec: ModelSpec,
        inputs: Array,
        costs: Array,
        n_ordered: int,
        rng: np.random.Generator,
        device: str = "cpu",
        tuning: FitTuning = DEFAULT_FIT,
    ) -> AlignedFit:
        """Return the fit to ``inputs`` (n, D) and ``costs`` (n,) at the first hyperparameters."""
        space = HyperparameterSpace(spec, n_ordered, inputs.shape[1] - n_ordered)
        theta = space.start.copy()
        ridges = space.part(theta, "shift_ridges")
        ridges += 0.2 * rng.standard_normal(ridges.shape)  # Zero is a saddle point.
        zeros = np.zeros((len(costs), n_ordered))
        fit = cls(space, inputs, costs, theta, zeros, zeros, np.zeros(len(costs)), device, tuning)
        return fit.relinearised(zeros, fit.posterior.mean) if spec.aligned else fit

    @cached_property
    def warp(self) -> Warp:
        return Warp.of(self.costs, *self.space.warp_shape(self.theta))

    @cached_property
    def points(self) -> Points:
        size = self.shifts.shape[1]
        return Points(self.inputs[:, :size] - self.shifts, self.inputs[:, size:], self.slopes)

    @property
    def _reference_rows(self) -> Rows:
        return even_rows(len(self.costs), REFERENCE_ROWS)

    def centred(self) -> AlignedFit:
        """Make the shifts average zero over the reference rows, as their prior does."""
        return replace(self, shifts=self.shifts - self.shifts[self._reference_rows].mean(axis=0))

    @property
    def noise(self) -> float:
        return self.space.noise(self.theta)

    @cached_property
    def posterior(self) -> Posterior:
        targets = self.warp(self.costs) - (self.slopes * self.shifts).sum(axis=1)
        kernel = self.space.kernel(self.theta, self.points.context[self._reference_rows])
        return Posterior(kernel, self.points, targets, self.noise + self.extra_noise, self.device)

    @property
    def loss(self) -> float:
        """The negative log evidence, comparable between fits to the same rows."""
        jacobian = self.warp.log_slope(self.costs).sum()
        prior = self.space.neg_log_prior(self.theta)[0]
        return self.posterior.data_fit + self.posterior.half_logdet - jacobian + prior

    def append_data(self, inputs: Array, costs: Array) -> AlignedFit:
        """Take in rows added after the old ones, linearised where this fit expects them.

        ``inputs`` (n, D) and ``costs`` (n,) hold all rows, the old ones first.
        """
        old = len(self.costs)
        _, new = self.posterior.mean.linearise(inputs[old:])
        shifts = np.vstack([self.shifts, inputs[old:, : new.z.shape[1]] - new.z])
        slopes = np.vstack([self.slopes, new.slopes * self.space.spec.aligned])
        extra_noise = np.concatenate([self.extra_noise, np.zeros(len(new))])
        grown = replace(
            self, inputs=inputs, costs=costs, shifts=shifts, slopes=slopes, extra_noise=extra_noise
        )
        return grown.on_scale_of(self.warp).centred()

    def on_scale_of(self, previous: Warp) -> AlignedFit:
        """Carry slopes that were found under another warp over to this one."""
        change = self.warp.log_slope(self.costs) - previous.log_slope(self.costs)
        factor = np.exp(change) * (previous.scale / self.warp.scale)
        return replace(self, slopes=self.slopes * factor[:, None])

    def _subset(self, rng: np.random.Generator) -> Rows:
        """Rows for one step. More data, or more variables, have more to tell."""
        count, n_ordered = self.shifts.shape
        size = (
            self.tuning.subset_rows
            + min(count, 2000) // 20
            + 15 * int(np.clip(n_ordered - 6, 0, 20))
        )
        return np.sort(rng.permutation(count)[:size])

    def neg_log_posterior(self) -> NegLogPosterior:
        return NegLogPosterior(
            self.space,
            self.costs,
            self.warp,
            self.points,
            self.shifts,
            self.extra_noise,
            self.device,
        )

    @cached_property
    def _least(self) -> Array:
        """The hyperparameters' lower bounds.

        Results that tie at the lowest, such as an overshoot of 0, would reward a warp that is
        ever steeper there, and so open a cliff where the output has only a kink.
        """
        least = self.space.low.copy()
        if np.sum(self.costs == self.costs.min()) >= max(LEAST_TIES, TIED_SHARE * len(self.costs)):
            self.space.part(least, "warp")[1] = np.log(TIED_OFFSET)
        return least

    def fit_hyperparameters(self, steps: int, rng: np.random.Generator) -> AlignedFit:
        """Improve the hyperparameters at the current linearisation."""
        whole = not self.space.spec.aligned and len(self.costs) < self.tuning.subset_rows
        theta = self._by_lbfgs(steps) if whole else self._by_adam(steps, rng)
        return replace(self, theta=theta).on_scale_of(self.warp)

    def _by_lbfgs(self, steps: int) -> Array:
        objective, rows, scale = (
            self.neg_log_posterior(),
            np.arange(len(self.costs)),
            3 * self.space.step,
        )

        def scaled(move: Array) -> tuple[float, Array]:
            loss, gradient = objective(self.theta + move * scale, rows)
            return loss, gradient * scale

        room = (np.array([self._least, self.space.high]) - self.theta) / scale
        options = {"maxfun": steps, "maxiter": steps, "maxls": 4, "ftol": 1e-5}
        start, bounds = np.zeros(len(scale)), np.clip(room.T, -4, 4)
        found = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return self.theta + found.x * scale

    def _by_adam(self, steps: int, rng: np.random.Generator) -> Array:
        """Bounded steps, because the linearisation holds only near where it was made."""
        space, objective, theta = self.space, self.neg_log_posterior(), self.theta
        adam = Adam(mean_gain=0.4, square_gain=0.1, epsilon=0, damping=0.01)
        for step in range(1, steps + 1):
            move = adam.step(objective(theta, self._subset(rng))[1])
            pace = 1 - 0.8 * (step - 1) / steps
            theta = np.clip(theta - pace * space.step * move, self._least, space.high)
        return theta

    def with_ridges(self, rng: np.random.Generator) -> AlignedFit:
        """Give each shift the best direction that a scan finds."""
        variables = rng.permutation(self.shifts.shape[1])
        theta = scan_ridges(self.neg_log_posterior(), self.theta, self._subset(rng), variables, rng)
        return self if theta is self.theta else replace(self, theta=theta)

    def reset_diverged_shifts(self) -> AlignedFit | None:
        """Start afresh the shifts that sweep more than the whole range, if there are any.

        Such a shift has mostly stopped following its variable, and serves ``h`` as an input.
        """
        diverged = np.ptp(self.shifts, axis=0) > self.tuning.diverged_range
        if not diverged.any():
            return None
        space, theta = self.space, self.theta.copy()
        for name in ("shift_variances", "shift_inverse_lengthscales", "shift_ridges"):
            space.part(theta, name)[diverged] = space.part(space.start, name)[diverged]
        inverse_lengthscales = space.part(theta, "inverse_lengthscales")[: len(diverged)]
        inverse_lengthscales[diverged] = np.median(inverse_lengthscales)
        space.part(theta, "noise")[:] = np.maximum(space.part(theta, "noise"), -6)
        fit = replace(
            self, theta=theta, shifts=self.shifts * ~diverged, slopes=self.slopes * ~diverged
        )
        return fit.relinearised(fit.shifts, fit.posterior.mean)

    def relinearised(self, shifts: Array, posterior_mean: PosteriorMean) -> AlignedFit:
        """Move to ``shifts`` (n, V), and take the slopes there from ``posterior_mean``."""
        z = self.inputs[:, : shifts.shape[1]] - shifts
        _, slopes = posterior_mean.latent(z, self.points.context)
        return replace(self, shifts=shifts, slopes=slopes)

    def _rigid(self, shifts: Array) -> Posterior:
        """Fit ``h`` alone to the inducing points, once the rows are moved by ``shifts`` (n, V)."""
        rows = inducing_rows(len(shifts))
        kernel = self.posterior.kernel
        rigid = replace(kernel, shift_variances=kernel.shift_variances[:0])
        z = self.inputs[:, : shifts.shape[1]] - shifts
        points = Points(z, self.points.context, self.slopes)[rows]
        noise = self.posterior.noise[rows]
        return Posterior(rigid, points, self.warp(self.costs[rows]), noise, self.device)

    def gauss_newton_step(self) -> AlignedFit:
        """Move the shifts toward the linear model's, as far as the true objective improves."""
        posterior_mean = self.posterior.mean
        move = posterior_mean.shift(self.points.context) - self.shifts
        # The slope of the shifts' prior along the move, by the reproducing property.
        rows = self.posterior.rows
        prior_slope = -(posterior_mean.weights[:, None] * self.slopes[rows] * move[rows]).sum()
        prior_slope *= len(rows) / len(move)
        best, chosen = self._rigid(self.shifts), 0.0
        for length in self.tuning.step_lengths:
            rigid = self._rigid(self.shifts + length * move)
            if rigid.data_fit + length * prior_slope < best.data_fit:
                best, chosen = rigid, length
                break
        # After a short step, the linear model's landscape belongs to shifts that were not reached.
        latent = posterior_mean if chosen == self.tuning.step_lengths[0] else best.mean
        return self.relinearised(self.shifts + chosen * move, latent)

    def downweight_outliers(self) -> AlignedFit:
        """Give the rows that the others miss by far their own noise."""
        errors, variances = self.posterior.loo_residuals
        variances = np.maximum(variances - self.extra_noise, self.noise)
        excess = errors**2 - self.tuning.outlier_n_std**2 * variances
        return replace(self, extra_noise=0.3 * np.maximum(excess, 0))

    def refined(
        self, rounds: int, steps: int, rng: np.random.Generator, scan: bool = False
    ) -> AlignedFit:
        """Alternate ``steps`` on the hyperparameters with one on the shifts, ``rounds`` times."""
        fit = self
        for index in range(rounds):
            # Any earlier, new rows would be discounted for being news.
            if index == rounds - 1 and self.tuning.downweight_outliers:
                fit = fit.downweight_outliers()
            fit = fit.fit_hyperparameters(steps, rng)
            if self.space.spec.aligned:
                if scan and index == 0 and self.tuning.ridge_scan:
                    fit = fit.with_ridges(rng)
                fit = fit.gauss_newton_step()
        return fit

    def standardised_loo_residuals(self) -> Array:
        """Return (n, 2): each row's standardised leave-one-out error, and the log of its unit."""
        errors, variances = self.posterior.loo_residuals
        std = np.sqrt(np.maximum(variances - self.extra_noise, self.noise))
        unit = np.log(std) - self.warp.log_slope(self.costs) + np.log(self.warp.scale)
        return np.column_stack([errors / std, unit])

    def reordered(self, rows: Rows) -> AlignedFit:
        """Return the fit with its data in the order ``rows`` (n,)."""
        names = ("inputs", "costs", "shifts", "slopes", "extra_noise")
        moved = replace(self, **{name: getattr(self, name)[rows] for name in names})
        return moved.on_scale_of(self.warp).centred()
