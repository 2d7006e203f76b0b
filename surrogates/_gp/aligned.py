"""One candidate model, and the Gauss-Newton iteration that fits it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from pmto.surrogates._gp.hyperparameters import Form, Layout
from pmto.surrogates._gp.marginal_likelihood import Evidence
from pmto.surrogates._gp.posterior import Posterior, basis_rows, even_rows
from pmto.surrogates._gp.ridge_scan import scan_ridges
from pmto.surrogates._predict.kernel import Points
from pmto.surrogates._predict.mean import Surface
from pmto.surrogates._predict.warp import Array, Rows, Warp

REFERENCE_ROWS = 32
SUBSET_ROWS = 300
STEP_LENGTHS = (0.8, 0.35, 0.1)
WILD_SWEEP = 1.3
LEAST_TIES, TIED_SHARE, TIED_OFFSET = 4, 0.05, 0.3


@dataclass(frozen=True)
class Fit:
    """Data, hyperparameters and the point of linearisation; all else follows from these."""

    layout: Layout
    inputs: Array
    costs: Array
    vector: Array
    shifts: Array
    slopes: Array
    extra_noise: Array
    device: str

    @classmethod
    def start(
        cls,
        form: Form,
        inputs: Array,
        costs: Array,
        n_ordered: int,
        rng: np.random.Generator,
        device: str = "cpu",
    ) -> Fit:
        layout = Layout(form, n_ordered, inputs.shape[1] - n_ordered)
        vector = layout.start.copy()
        ridges = layout.part(vector, "shift_ridges")
        ridges += 0.2 * rng.standard_normal(ridges.shape)  # Zero is a saddle point.
        zeros = np.zeros((len(costs), n_ordered))
        fit = cls(layout, inputs, costs, vector, zeros, zeros, np.zeros(len(costs)), device)
        return fit._relinearised(zeros, fit.posterior.surface) if form.aligned else fit

    @cached_property
    def warp(self) -> Warp:
        return Warp.of(self.costs, *self.layout.warp_shape(self.vector))

    @cached_property
    def points(self) -> Points:
        size = self.shifts.shape[1]
        return Points(self.inputs[:, :size] - self.shifts, self.inputs[:, size:], self.slopes)

    @property
    def _reference_rows(self) -> Rows:
        return even_rows(len(self.costs), REFERENCE_ROWS)

    def _centred(self) -> Fit:
        return replace(self, shifts=self.shifts - self.shifts[self._reference_rows].mean(axis=0))

    @property
    def noise(self) -> float:
        return self.layout.noise(self.vector)

    @cached_property
    def posterior(self) -> Posterior:
        targets = self.warp(self.costs) - (self.slopes * self.shifts).sum(axis=1)
        kernel = self.layout.kernel(self.vector, self.points.context[self._reference_rows])
        return Posterior(kernel, self.points, targets, self.noise + self.extra_noise, self.device)

    @property
    def loss(self) -> float:
        """The negative log evidence, comparable between fits to the same rows."""
        jacobian = self.warp.log_slope(self.costs).sum()
        prior = self.layout.penalty(self.vector)[0]
        return self.posterior.misfit + self.posterior.complexity - jacobian + prior

    def extended(self, inputs: Array, costs: Array) -> Fit:
        """Take in rows added after the old ones, linearised where this fit expects them."""
        old = len(self.costs)
        _, new = self.posterior.surface.linearise(inputs[old:])
        shifts = np.vstack([self.shifts, inputs[old:, : new.z.shape[1]] - new.z])
        slopes = np.vstack([self.slopes, new.slopes * self.layout.form.aligned])
        extra_noise = np.concatenate([self.extra_noise, np.zeros(len(new))])
        grown = Fit(
            self.layout, inputs, costs, self.vector, shifts, slopes, extra_noise, self.device
        )
        return grown._on_scale_of(self.warp)._centred()

    def _on_scale_of(self, previous: Warp) -> Fit:
        """Carry slopes that were found under another warp over to this one."""
        change = self.warp.log_slope(self.costs) - previous.log_slope(self.costs)
        factor = np.exp(change) * (previous.scale / self.warp.scale)
        return replace(self, slopes=self.slopes * factor[:, None])

    def _subset(self, rng: np.random.Generator) -> Rows:
        """Rows for one step. More data, or more variables, have more to tell."""
        count, n_ordered = self.shifts.shape
        size = SUBSET_ROWS + min(count, 2000) // 20 + 15 * int(np.clip(n_ordered - 6, 0, 20))
        return np.sort(rng.permutation(count)[:size])

    def _evidence(self) -> Evidence:
        return Evidence(
            self.layout,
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
        least = self.layout.low.copy()
        if np.sum(self.costs == self.costs.min()) >= max(LEAST_TIES, TIED_SHARE * len(self.costs)):
            self.layout.part(least, "warp")[1] = np.log(TIED_OFFSET)
        return least

    def tuned(self, steps: int, rng: np.random.Generator) -> Fit:
        """Improve the hyperparameters at the current linearisation."""
        whole = not self.layout.form.aligned and len(self.costs) < SUBSET_ROWS
        vector = self._by_lbfgs(steps) if whole else self._by_adam(steps, rng)
        return replace(self, vector=vector)._on_scale_of(self.warp)

    def _by_lbfgs(self, steps: int) -> Array:
        evidence, rows, scale = self._evidence(), np.arange(len(self.costs)), 3 * self.layout.step

        def scaled(move: Array) -> tuple[float, Array]:
            loss, gradient = evidence(self.vector + move * scale, rows)
            return loss, gradient * scale

        room = (np.array([self._least, self.layout.high]) - self.vector) / scale
        options = {"maxfun": steps, "maxiter": steps, "maxls": 4, "ftol": 1e-5}
        start, bounds = np.zeros(len(scale)), np.clip(room.T, -4, 4)
        found = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return self.vector + found.x * scale

    def _by_adam(self, steps: int, rng: np.random.Generator) -> Array:
        """Bounded steps, because the linearisation holds only near where it was made."""
        layout, evidence, vector = self.layout, self._evidence(), self.vector
        mean, square = 0 * vector, 0 * vector
        for step in range(1, steps + 1):
            _, gradient = evidence(vector, self._subset(rng))
            mean += 0.4 * (gradient - mean)
            square += 0.1 * (gradient**2 - square)
            move = mean / (1 - 0.6**step) / np.sqrt(square / (1 - 0.9**step) + 0.01)
            pace = 1 - 0.8 * (step - 1) / steps
            vector = np.clip(vector - pace * layout.step * move, self._least, layout.high)
        return vector

    def with_ridges(self, rng: np.random.Generator) -> Fit:
        variables = rng.permutation(self.shifts.shape[1])
        vector = scan_ridges(self._evidence(), self.vector, self._subset(rng), variables, rng)
        return self if vector is self.vector else replace(self, vector=vector)

    def reined_in(self) -> Fit | None:
        """Start afresh the shifts that sweep more than the whole range, if there are any.

        Such a shift has mostly stopped following its variable, and serves ``h`` as an input.
        """
        wild = np.ptp(self.shifts, axis=0) > WILD_SWEEP
        if not wild.any():
            return None
        layout, vector = self.layout, self.vector.copy()
        for name in ("shift_variances", "shift_rates", "shift_ridges"):
            layout.part(vector, name)[wild] = layout.part(layout.start, name)[wild]
        rates = layout.part(vector, "rates")[: len(wild)]
        rates[wild] = np.median(rates)
        layout.part(vector, "noise")[:] = np.maximum(layout.part(vector, "noise"), -6)
        fit = replace(self, vector=vector, shifts=self.shifts * ~wild, slopes=self.slopes * ~wild)
        return fit._relinearised(fit.shifts, fit.posterior.surface)

    def _relinearised(self, shifts: Array, surface: Surface) -> Fit:
        z = self.inputs[:, : shifts.shape[1]] - shifts
        _, slopes = surface.landscape(z, self.points.context)
        return replace(self, shifts=shifts, slopes=slopes)

    def _rigid(self, shifts: Array) -> Posterior:
        """Fit ``h`` alone to the basis rows, once they are moved by ``shifts``."""
        rows = basis_rows(len(shifts))
        kernel = self.posterior.kernel
        rigid = replace(kernel, shift_variances=kernel.shift_variances[:0])
        z = self.inputs[:, : shifts.shape[1]] - shifts
        points = Points(z, self.points.context, self.slopes)[rows]
        noise = self.posterior.noise[rows]
        return Posterior(rigid, points, self.warp(self.costs[rows]), noise, self.device)

    def stepped(self) -> Fit:
        """Move the shifts toward the linear model's, as far as the true objective improves."""
        surface = self.posterior.surface
        move = surface.shift(self.points.context) - self.shifts
        # The slope of the shifts' prior along the move, by the reproducing property.
        rows = self.posterior.rows
        prior_slope = -(surface.weights[:, None] * self.slopes[rows] * move[rows]).sum()
        prior_slope *= len(rows) / len(move)
        best, chosen = self._rigid(self.shifts), 0.0
        for length in STEP_LENGTHS:
            rigid = self._rigid(self.shifts + length * move)
            if rigid.misfit + length * prior_slope < best.misfit:
                best, chosen = rigid, length
                break
        # After a short step, the linear model's landscape belongs to shifts that were not reached.
        landscape = surface if chosen == STEP_LENGTHS[0] else best.surface
        return self._relinearised(self.shifts + chosen * move, landscape)

    def robust(self) -> Fit:
        """Give rows that the others miss by over three standard deviations their own noise."""
        errors, variances = self.posterior.left_out
        variances = np.maximum(variances - self.extra_noise, self.noise)
        return replace(self, extra_noise=0.3 * np.maximum(errors**2 - 9 * variances, 0))

    def refined(self, rounds: int, steps: int, rng: np.random.Generator, scan: bool = False) -> Fit:
        fit = self
        for index in range(rounds):
            if index == rounds - 1:  # Any earlier, new rows would be discounted for being news.
                fit = fit.robust()
            fit = fit.tuned(steps, rng)
            if self.layout.form.aligned:
                if scan and index == 0:
                    fit = fit.with_ridges(rng)
                fit = fit.stepped()
        return fit

    def left_out(self) -> Array:
        """Return columns: each row's standardised leave-one-out error, and the log of its unit."""
        errors, variances = self.posterior.left_out
        spread = np.sqrt(np.maximum(variances - self.extra_noise, self.noise))
        unit = np.log(spread) - self.warp.log_slope(self.costs) + np.log(self.warp.scale)
        return np.column_stack([errors / spread, unit])

    def reordered(self, rows: Rows) -> Fit:
        names = ("inputs", "costs", "shifts", "slopes", "extra_noise")
        moved = replace(self, **{name: getattr(self, name)[rows] for name in names})
        return moved._on_scale_of(self.warp)._centred()
