"""The surrogate of one output: the additive GP, or an aligned one if that predicts better."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from pmto.surrogates._base import Array, OutputTuning, Rows, prefixed, under
from pmto.surrogates._gp.additive_fit import AdditiveFit
from pmto.surrogates._gp.additive_likelihood import AdditiveSpace
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.selection import ModelSelector, neg_log_density
from pmto.surrogates._predict import SCALE_ROWS, AlignedPosterior, Fidelities, Surrogate

LEAST_ERRORS, MOST_FORECASTS, LARGEST_ERROR = 24, 200, 5.0
PRIOR_ERRORS = np.full(4, 1.5)  # What is assumed until forecasts have been checked.
LEAST_TO_HOLD_OUT, HELD_SHARE = 12, 0.25
WIDE_SPAN = 1.25  # Results that span so many ranges, after one was narrowed, set the scale.


@dataclass(frozen=True)
class OutputSpec:
    """``hidden`` are the features that the output cannot depend on.

    A ``derived`` output is a component of a list, and changes as the list's results grow.
    """

    n_ordered: int
    tuning: OutputTuning
    device: str = "cpu"
    is_cost: bool = False
    hidden: tuple[int, ...] = ()
    n_levels: int = 1
    derived: bool = False
    least_lead: float = 0.0  # Nats a row, by which the aligned GP must lead to be used.


@dataclass(frozen=True)
class OutputFit:
    """The hyperparameters ``theta`` were fitted to the first ``n_fitted`` rows of ``data``.

    ``lead`` is by how many nats a row the aligned GP in ``selector`` then predicted better.
    ``errors`` are those of recent rows, in standard deviations, forecast before they were fitted.
    """

    data: Observations
    spec: OutputSpec
    theta: Array | None = None
    n_fitted: int = 0
    selector: ModelSelector | None = None
    lead: float = 0.0
    errors: tuple[float, ...] = ()

    @classmethod
    def restored(cls, data: Observations, spec: OutputSpec, stored: dict[str, Any]) -> OutputFit:
        """Take from ``stored`` what still holds. Rows may since have been changed or dropped."""
        fit = cls(data, spec)
        if "theta" not in stored or stored["theta"].shape != fit.additive.theta.shape:
            return fit
        fit, n_fitted = replace(fit, theta=stored["theta"]), int(stored["n_fitted"])
        if stored["checksum"] != fit.checksum(n_fitted):
            return fit
        selector = ModelSelector.from_arrays(
            under("aligned", stored), data.inputs, data.values, spec.device, spec.tuning.aligned
        )
        lead, errors = float(stored["lead"]), tuple(stored["errors"])
        return replace(fit, n_fitted=n_fitted, selector=selector, lead=lead, errors=errors)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {
            "theta": self.additive.theta,
            "n_fitted": np.array(self.n_fitted),
            "checksum": np.array(self.checksum(self.n_fitted)),
            "lead": np.array(self.lead),
            "errors": np.array(self.errors),
        }
        return arrays | (prefixed("aligned", self.selector.to_arrays()) if self.selector else {})

    def checksum(self, count: int) -> int:
        data = self.data[:count]
        values = 0 * data.values if self.spec.derived else data.values
        return zlib.crc32((np.column_stack([data.inputs.round(6), values]) + 0.0).tobytes())

    def updated(self, least_new_rows: int, rng: np.random.Generator) -> OutputFit:
        """Refit if there are so many new rows, after checking the forecasts of them."""
        data, count = self.data, len(self.data)
        if self.n_fitted and count - self.n_fitted < least_new_rows:
            return self
        before, new = replace(self, data=data[: self.n_fitted]), data[self.n_fitted :]
        if not self.n_fitted and count >= LEAST_TO_HOLD_OUT:
            held, kept = np.split(rng.permutation(count), [int(HELD_SHARE * count)])
            before = replace(self, data=data[np.sort(kept)]).with_additive_fitted(rng)
            new = data[held]
        errors = self.errors + (before.errors_at(new) if before.n_fitted else ())
        fit = replace(before, data=data, errors=errors[-max(LEAST_ERRORS, count // 4) :])
        fit = fit.with_additive_fitted(rng)
        return fit.with_aligned_fitted(rng) if self._may_align else replace(fit, selector=None)

    def with_additive_fitted(self, rng: np.random.Generator) -> OutputFit:
        count, tuning, fit = len(self.data), self.spec.tuning, self
        calls = tuning.calls if count < 1.5 * self.n_fitted else tuning.first_calls
        # The sites of censored rows hold the hyperparameters back, so the two take turns.
        for part in [calls // 2] * tuning.censored_turns if self.data.sides.any() else [calls]:
            fit = replace(fit, theta=fit.additive.fit_hyperparameters(part, rng), n_fitted=count)
        return fit

    def with_aligned_fitted(self, rng: np.random.Generator) -> OutputFit:
        data, spec, tuning, selector = self.data, self.spec, self.spec.tuning, self.selector
        if selector is None:
            selector = ModelSelector.fitted(
                data.inputs,
                data.values,
                spec.n_ordered,
                rng,
                device=spec.device,
                tuning=tuning.aligned,
            )
        elif (growth := len(data) / selector.n_rows) > 2:
            selector = selector.updated(data.inputs, data.values, rng)
        elif self.lead > -tuning.resting_gap or growth > tuning.resting_growth:
            selector = selector.after_round(data.inputs, data.values, rng)
        else:
            return self
        rows, mean, std = self.exact_left_out
        own = neg_log_density(*self.additive.standardised(rows, mean, std))
        other = neg_log_density(*selector.best.standardised_loo_residuals()[rows].T)
        each, fixed = tuning.handicap
        lead = own - other - each * self._n_shift_parameters / np.sum(data.sides == 0) - fixed
        fit = replace(self, selector=selector, lead=float(lead))
        vars(fit)["additive"] = self.additive  # Its factorisation still holds.
        return fit

    def errors_at(self, new: Observations) -> tuple[float, ...]:
        """Return by how many standard deviations true results came out above their forecasts."""
        new, model = new[(new.sides == 0) & (new.levels == 0)][-MOST_FORECASTS:], self.surrogate
        mean, std = model.gp.predict(new.inputs)
        known = new.errors / model.unwarped(mean)[1]
        errors = model.warp(model.sign * new.values) - mean
        errors *= model.sign / np.sqrt(std**2 + model.gp.noise + known**2)
        return tuple(np.clip(errors, -LARGEST_ERROR, LARGEST_ERROR))

    @cached_property
    def additive(self) -> AdditiveFit:
        data, spec, priors, sign = self.data, self.spec, self.spec.tuning.priors, self.sign
        if data.sides.any():
            flag = data.sides.all() and not spec.is_cost
            priors = replace(priors, noise=priors.label_noise if flag else priors.tied_noise)
        spans = np.ptp(np.vstack([data.inputs, 0 * data.inputs[:1] + 0.5]), axis=0)
        scales = 1 / np.where(spans > WIDE_SPAN, spans, 1)
        depth = sign * spec.is_cost * priors.bowl_depth * scales.min(initial=1) ** 2
        scales[list(spec.hidden)] = 0
        space = AdditiveSpace(spec.n_ordered, len(scales), priors, tuple(scales), spec.n_levels)
        signed = replace(data, values=sign * data.values, sides=sign * data.sides)
        return AdditiveFit(
            space, signed, 0 * space.std if self.theta is None else self.theta, depth
        )

    @cached_property
    def sign(self) -> float:
        """The warp draws in a long upper tail, so an output with a long lower one is negated."""
        first = self.data.values[:SCALE_ROWS][self.data.sides[:SCALE_ROWS] == 0]
        if len(first) < 3:
            return 1.0
        height = np.median(first) - first.min()
        return -1.0 if height > self.spec.tuning.mirrored_above * np.ptp(first) else 1.0

    @property
    def exact_left_out(self) -> tuple[Rows, Array, Array]:
        """The additive GP's ``left_out``, for the true rows that are no mere bounds."""
        rows, mean, std = self.additive.left_out
        exact = (self.data.sides[rows] == 0) & (self.data.levels[rows] == 0)
        return rows[exact], mean[exact], std[exact]

    @property
    def gain_over_chance(self) -> tuple[float, float]:
        """The nats by which a classifier predicts left-out labels better than their rate does,
        and those of a perfect one."""
        rows, mean, std = self.additive.left_out
        sides = self.data.sides[rows]
        rates = np.where(sides > 0, np.mean(sides > 0), np.mean(sides < 0))
        entropy = -float(np.log(rates).sum())
        return float(log_ndtr(sides * mean / std).sum()) + entropy, entropy

    @property
    def agreement(self) -> Array:
        """Each level's correlation with the truth."""
        gp = self.additive.posterior
        signal = np.var(self.additive.bounds[self.data.levels == 0])
        return gp.fidelities.agreement(float(signal))

    @cached_property
    def surrogate(self) -> Surrogate:
        if not self.selector or self.lead <= self.spec.least_lead:
            return self.additive_surrogate
        data, fit = self.data, self.selector.best
        fit = fit if len(fit.costs) == len(data) else fit.append_data(data.inputs, data.values)
        rows, alone = fit.posterior.rows, Fidelities(np.ones(1), np.zeros(1), np.array([fit.noise]))
        gp = AlignedPosterior(fit.posterior.noise[rows], 0 * rows, alone, fit.posterior.mean)
        return Surrogate(gp, fit.warp, 1.0, *self._scale)

    @cached_property
    def additive_surrogate(self) -> Surrogate:
        return Surrogate(self.additive.posterior, self.additive.warp, self.sign, *self._scale)

    @property
    def _scale(self) -> tuple[float, Array, Any, bool]:
        """A surrogate's inflation and extremes, where it rests, and whether it classifies."""
        values, sides = self.data.values, self.data.sides
        inflation = 1.0 if sides.all() else self._seen_widening * self._sparse_widening
        rests = np.array([(sides < 0).any(), (sides > 0).any()]) | sides.all()
        return inflation, np.array([values.min(), values.max()]), rests, bool(sides.all())

    @property
    def _seen_widening(self) -> float:
        variance = float(np.square(np.append(self.errors, PRIOR_ERRORS)).mean())
        return max(variance, 1) ** 0.5 if self.spec.tuning.inflate else 1.0

    @property
    def _sparse_widening(self) -> float:
        (count, width), (rate, most) = self.data.inputs.shape, self.spec.tuning.sparse_widening
        return min(1 + (rate * (width - len(self.spec.hidden)) / count) ** 2, most)

    @property
    def _n_shift_parameters(self) -> int:
        return self.spec.n_ordered * (1 + self.data.inputs.shape[1] - self.spec.n_ordered)

    @property
    def _may_align(self) -> bool:
        """The aligned GP knows nothing of levels, known noise or classes."""
        data, spec, tuning = self.data, self.spec, self.spec.tuning
        plain = not (data.levels.any() or data.errors.any() or data.sides.all())
        enough = len(data) >= tuning.aligned_from * self._n_shift_parameters + 20
        wanted = spec.is_cost and spec.n_ordered and tuning.aligned.specs
        return bool(wanted and plain and enough and np.ptp(data.values))
