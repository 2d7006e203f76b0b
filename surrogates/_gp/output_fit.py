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
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.selection import ModelSelector, neg_log_density
from pmto.surrogates._predict import SCALE_ROWS, AlignedPosterior, Surrogate

LEAST_ERRORS, MOST_FORECASTS, LARGEST_ERROR = 24, 200, 5.0
PRIOR_ERRORS = np.full(4, 1.5)  # What is assumed until forecasts have been checked.
LEAST_TO_HOLD_OUT, HELD_SHARE = 12, 0.25


@dataclass(frozen=True)
class OutputData:
    """``inputs`` is (n, D). ``values`` and ``sides`` (see ``censoring``) are (n,)."""

    inputs: Array
    values: Array
    sides: Array
    n_ordered: int
    is_cost: bool

    def __getitem__(self, rows: slice | Rows) -> OutputData:
        parts = {name: getattr(self, name)[rows] for name in ("inputs", "values", "sides")}
        return replace(self, **parts)

    @property
    def checksum(self) -> int:
        return zlib.crc32(np.column_stack([self.inputs.round(6), self.values + 0.0]).tobytes())

    @property
    def n_shift_parameters(self) -> int:
        return self.n_ordered * (1 + self.inputs.shape[1] - self.n_ordered)


@dataclass(frozen=True)
class OutputFit:
    """The hyperparameters ``theta`` were fitted to the first ``n_fitted`` rows of ``data``.

    ``lead`` is by how many nats a row the aligned GP in ``selector`` then predicted better.
    ``errors`` are those of recent rows, in standard deviations, forecast before they were fitted.
    """

    data: OutputData
    tuning: OutputTuning
    device: str
    theta: Array | None = None
    n_fitted: int = 0
    selector: ModelSelector | None = None
    lead: float = 0.0
    errors: tuple[float, ...] = ()

    @classmethod
    def restored(
        cls, data: OutputData, stored: dict[str, Any], tuning: OutputTuning, device: str
    ) -> OutputFit:
        """Take from ``stored`` what still holds. Rows may since have been changed or dropped."""
        fit = cls(data, tuning, device)
        if "theta" not in stored or stored["theta"].shape != fit.additive.theta.shape:
            return fit
        fit, n_fitted = replace(fit, theta=stored["theta"]), int(stored["n_fitted"])
        if stored["checksum"] != data[:n_fitted].checksum:
            return fit
        selector = ModelSelector.from_arrays(
            under("aligned", stored), data.inputs, data.values, device, tuning.aligned
        )
        lead, errors = float(stored["lead"]), tuple(stored["errors"])
        return replace(fit, n_fitted=n_fitted, selector=selector, lead=lead, errors=errors)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {
            "theta": self.additive.theta,
            "n_fitted": np.array(self.n_fitted),
            "checksum": np.array(self.data[: self.n_fitted].checksum),
            "lead": np.array(self.lead),
            "errors": np.array(self.errors),
        }
        return arrays | (prefixed("aligned", self.selector.to_arrays()) if self.selector else {})

    def updated(self, least_new_rows: int, rng: np.random.Generator) -> OutputFit:
        """Refit if there are so many new rows, after checking the forecasts of them."""
        data, tuning, count = self.data, self.tuning, len(self.data.values)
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
        enough = count >= tuning.aligned_from * data.n_shift_parameters + 20
        can_shift = data.is_cost and data.n_ordered and np.ptp(data.values) and not data.sides.all()
        if enough and can_shift and tuning.aligned.specs:
            return fit.with_aligned_fitted(rng)
        return replace(fit, selector=None)

    def with_additive_fitted(self, rng: np.random.Generator) -> OutputFit:
        count, tuning = len(self.data.values), self.tuning
        calls = tuning.calls if count < 1.5 * self.n_fitted else tuning.first_calls
        fit = self
        # The sites of censored rows hold the hyperparameters back, so the two take turns.
        for part in [calls // 2] * tuning.censored_turns if self.data.sides.any() else [calls]:
            fit = replace(fit, theta=fit.additive.fit_hyperparameters(part, rng), n_fitted=count)
        return fit

    def with_aligned_fitted(self, rng: np.random.Generator) -> OutputFit:
        data, tuning, selector = self.data, self.tuning, self.selector
        if selector is None:
            selector = ModelSelector.fitted(
                data.inputs,
                data.values,
                data.n_ordered,
                rng,
                device=self.device,
                tuning=tuning.aligned,
            )
        elif (growth := len(data.values) / selector.n_rows) > 2:
            selector = selector.updated(data.inputs, data.values, rng)
        elif self.lead > -tuning.resting_gap or growth > tuning.resting_growth:
            selector = selector.after_round(data.inputs, data.values, rng)
        else:
            return self
        rows, errors, units = self.additive.standardised_loo_residuals
        exact = data.sides[rows] == 0
        own = neg_log_density(errors[exact], units[exact])
        other = neg_log_density(*selector.best.standardised_loo_residuals()[rows[exact]].T)
        each, fixed = tuning.handicap
        lead = own - other - each * data.n_shift_parameters / np.sum(data.sides == 0) - fixed
        fit = replace(self, selector=selector, lead=float(lead))
        vars(fit)["additive"] = self.additive  # Its factorisation still holds.
        return fit

    def errors_at(self, new: OutputData) -> tuple[float, ...]:
        """Return by how many standard deviations the output came out above its forecasts."""
        new, model = new[np.flatnonzero(new.sides == 0)[-MOST_FORECASTS:]], self.surrogate
        mean, std = model.gp.predict(new.inputs)
        errors = (model.warp(model.sign * new.values) - mean) / np.sqrt(std**2 + model.gp.noise)
        return tuple(np.clip(model.sign * errors, -LARGEST_ERROR, LARGEST_ERROR))

    @cached_property
    def _sign(self) -> float:
        """The warp draws in a long upper tail, so an output with a long lower one is negated."""
        first = self.data.values[:SCALE_ROWS][self.data.sides[:SCALE_ROWS] == 0]
        if len(first) < 3:
            return 1.0
        return (
            -1.0
            if np.median(first) - first.min() > self.tuning.mirrored_above * np.ptp(first)
            else 1.0
        )

    @cached_property
    def additive(self) -> AdditiveFit:
        data, priors, sign = self.data, self.tuning.priors, self._sign
        if data.sides.any():
            flag = data.sides.all() and not data.is_cost
            priors = replace(priors, noise=priors.label_noise if flag else priors.tied_noise)
        space = AdditiveSpace(data.n_ordered, data.inputs.shape[1], priors)
        theta = 0 * space.std if self.theta is None else self.theta
        depth = sign * data.is_cost * priors.bowl_depth
        return AdditiveFit(space, data.inputs, sign * data.values, sign * data.sides, theta, depth)

    @property
    def gain_over_chance(self) -> float:
        """The nats by which a classifier predicts left-out labels better than their rate does."""
        rows, errors, _ = self.additive.standardised_loo_residuals
        sides = self.additive.sides[rows]
        rates = np.where(sides > 0, np.mean(sides > 0), np.mean(sides < 0))
        return float((log_ndtr(-sides * errors) - np.log(rates)).sum())

    @cached_property
    def surrogate(self) -> Surrogate:
        data, inflation = self.data, 1.0
        if self.tuning.inflate and not data.sides.all():
            squares = np.square(np.append(self.errors, PRIOR_ERRORS))
            inflation = max(float(np.sqrt(squares.mean())), 1)
        rests = np.array([(data.sides < 0).any(), (data.sides > 0).any()]) | data.sides.all()
        extremes = np.array([data.values.min(), data.values.max()])
        if self.selector and self.lead > 0:
            fit = self._current(self.selector.best)
            posterior = fit.posterior
            aligned = AlignedPosterior(posterior.noise[posterior.rows], fit.noise, posterior.mean)
            return Surrogate(aligned, fit.warp, 1.0, inflation, extremes, rests, False)
        gp, warp = self.additive.posterior, self.additive.warp
        return Surrogate(gp, warp, self._sign, inflation, extremes, rests, bool(data.sides.all()))

    def _current(self, fit: AlignedFit) -> AlignedFit:
        data = self.data
        return (
            fit if len(fit.costs) == len(data.values) else fit.append_data(data.inputs, data.values)
        )


def tied_ends(values: Array, tuning: OutputTuning) -> Array:
    """Return (n,): −1 where an output rests at its lowest value, 1 at its highest, else 0."""
    lowest, highest = values == values.min(), values == values.max()
    if (lowest | highest).all():
        return 1.0 * highest - lowest
    least = max(tuning.least_ties, tuning.tied_share * len(values))
    return 1.0 * highest * (highest.sum() >= least) - lowest * (lowest.sum() >= least)
