"""The surrogate of one output: the additive GP, or an aligned one if that predicts better."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from pmto.surrogates._base import Array, OutputTuning, Rows, flatten, restore_if_there
from pmto.surrogates._gp.additive import additive_process
from pmto.surrogates._gp.aligned import AlignedFit, AlignedProcess
from pmto.surrogates._gp.fit import Fit
from pmto.surrogates._gp.laws import Law, find_law
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._kernels import Hyperparameters
from pmto.surrogates._predict import SCALE_ROWS, Surrogate

MOST_FORECASTS, LARGEST_ERROR = 200, 5.0
LEAST_ERRORS = 24  # Forecast errors that are kept.
PRIOR_ERRORS = np.full(4, 1.5)  # What is assumed until forecasts have been checked.
ALIGNED_STATE = ("theta", "shifts", "slopes")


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
    ratios: tuple[float, ...] = ()  # For each feature, as ``find_law`` takes them.
    n_levels: int = 1
    derived: bool = False
    side: int | None = None  # Of a limited output: 1 for an upper limit, −1 a lower, 0 both.
    least_new_rows: int = 1  # For a refit. Fewer only condition the GP as it is.
    least_lead: float = 0.0  # Nats a row, by which the aligned GP must lead to be used.


@dataclass(frozen=True)
class OutputFit:
    """The hyperparameters ``theta`` were fitted to the first ``n_fitted`` rows of ``data``.

    They count standard deviations of their priors, and so carry over when a law changes those.
    ``lead`` is by how many nats a row the ``aligned`` GP then predicted better.
    ``errors`` are those of recent rows, in standard deviations, forecast before they were fitted.
    They have set the ``roughness`` of the kernel's prior. The fitted rows may follow a ``law``.
    """

    data: Observations
    spec: OutputSpec
    theta: Array | float = 0.0
    n_fitted: int = 0
    aligned: AlignedFit | None = None
    lead: float = 0.0
    errors: tuple[float, ...] = ()
    roughness: float = 1.0
    law: Law | None = None

    @classmethod
    def restored(cls, data: Observations, spec: OutputSpec, stored: dict[str, Any]) -> OutputFit:
        """Take from ``stored`` what still holds. Rows may since have been changed or dropped."""
        if "roughness" not in stored:
            return cls(data, spec)
        fit = cls(data, spec, stored["standard"], roughness=float(stored["roughness"]))
        if stored["checksum"] != fit.checksum(n_fitted := int(stored["n_fitted"])):
            return fit
        aligned = None
        if "aligned.theta" in stored:
            theta, shifts, slopes = (stored[f"aligned.{key}"] for key in ALIGNED_STATE)
            seen, settings = data[: len(shifts)], (spec.tuning.aligned, spec.device)
            prior = AlignedProcess.of(seen, spec.n_ordered)
            aligned = AlignedFit(prior, seen.as_exact(), theta, shifts, slopes, *settings)
        fit = replace(fit, n_fitted=n_fitted, law=restore_if_there(Law, "law", stored))
        lead, errors = float(stored["lead"]), tuple(stored["errors"])
        return replace(fit, aligned=aligned, lead=lead, errors=errors)

    def to_arrays(self) -> dict[str, Any]:
        state = {key: getattr(self, key) for key in ("n_fitted", "lead", "errors", "roughness")}
        state |= {"standard": self.theta, "checksum": self.checksum(self.n_fitted)}
        if self.aligned:
            state |= {f"aligned.{key}": getattr(self.aligned, key) for key in ALIGNED_STATE}
        return {key: np.array(value) for key, value in state.items()} | flatten({"law": self.law})

    def checksum(self, count: int) -> int:
        data = self.data[:count]
        values = 0 * data.values if self.spec.derived else data.values
        return zlib.crc32((np.column_stack([data.inputs.round(6), values]) + 0.0).tobytes())

    def checked(self, new: Observations) -> OutputFit:
        """Note by how many standard deviations ``new`` true results lie above their forecasts."""
        new = new[(new.sides == 0) & (new.levels == 0)][-MOST_FORECASTS:]
        if not len(new):
            return self
        model, tuning = self.surrogate, self.spec.tuning
        mean, std, _, _ = model.gp.moments(new.inputs)
        known = new.errors / model.unwarped(mean)[1]
        errors = model.warp(model.sign * new.values) - mean
        errors *= model.sign / np.sqrt(std**2 + model.gp.noise + known**2)
        errors = np.clip(errors, -LARGEST_ERROR, LARGEST_ERROR)
        factor = self._squares(errors).mean() / tuning.expected_square
        factor = np.clip(factor, *tuning.roughness_factors)
        roughness = np.clip(self.roughness * factor, *tuning.roughness)
        share = tuning.remembered[self.spec.side is not None]
        kept = max(LEAST_ERRORS, int(share * (len(self.data) + len(new))))
        return replace(self, errors=(*self.errors, *errors)[-kept:], roughness=float(roughness))

    def _squares(self, errors: Array) -> Array:
        return (1 + self.spec.tuning.lean * (self.spec.side or 0) * np.sign(errors)) * errors**2

    @cached_property
    def additive(self) -> Fit:
        data, spec, sign = self.data, self.spec, self.sign
        data = replace(data, values=sign * data.values, sides=sign * data.sides)
        settings = spec.n_ordered, spec.n_levels, spec.hidden, sign * spec.is_cost
        roughness = None if spec.side is None else self.roughness
        prior = additive_process(
            data, spec.tuning.priors, *settings, self.law, self._ratios, roughness
        )
        space = Hyperparameters(prior)
        standard = self.theta if np.shape(self.theta) == space.mean.shape else 0.0
        theta = np.clip(space.mean + space.std * standard, space.low, space.high)
        return Fit(prior, data, theta)

    def with_law(self) -> OutputFit:
        """Return the start of a fit to all rows, with a law if one explains most of them."""
        data, law = self.data, None
        if not (data.sides.any() or data.errors.any()) and np.ptp(data.values):
            seen = ~np.isin(np.arange(data.inputs.shape[1]), self.spec.hidden)
            found = find_law(data.inputs * seen, data.values, self._ratios)
            law = found if found.unexplained < self.spec.tuning.priors.law_below else None
        return replace(self, n_fitted=len(data), law=law)

    @property
    def _ratios(self) -> Array:
        return np.array(self.spec.ratios or [1.0] * self.data.inputs.shape[1])

    @cached_property
    def sign(self) -> float:
        """The warp draws in a long upper tail, so an output with a long lower one is negated.

        Of a limited output, the tail to draw in is the one beyond the limit.
        """
        if self.law and self.law.logs_output:
            return float(np.sign(self.data.values[0]))
        if self.law or self.spec.side:
            return float(self.spec.side or 1)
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
    def typical_error(self) -> float:
        """How well the additive GP predicts recent results, as a share of their spread."""
        std = self.additive.left_out[2]
        return float(np.median(std[len(std) // 2 :]))

    @cached_property
    def shows_pattern(self) -> bool:
        """Whether a classifier predicts left-out labels clearly better than their rate does."""
        (rows, mean, std), tuning = self.additive.left_out, self.spec.tuning
        sides = self.data.sides[rows]
        entropy = -np.log(np.where(sides > 0, np.mean(sides > 0), np.mean(sides < 0))).sum()
        gain = log_ndtr(sides * mean / std).sum() + entropy
        return bool(gain > np.clip(tuning.pattern_share * entropy, *tuning.pattern_nats))

    @property
    def agreement(self) -> Array:
        """Each level's correlation with the truth."""
        gp, levels = self.additive.posterior, np.arange(self.spec.n_levels)
        covariance = gp.basis.kernel(gp.points(self.data.inputs[0 * levels], levels))
        coupling = (covariance - np.diag(levels > 0)) / covariance[0, 0]  # Less their offsets.
        signal = max(np.var(self.additive.warped[self.data.levels == 0]), 1e-12)
        extra_noise = np.maximum(gp.level_noise - gp.noise, 0)
        return np.asarray(coupling[0] / np.sqrt(coupling.diagonal() + extra_noise / signal))

    @cached_property
    def surrogate(self) -> Surrogate:
        if not (fit := self.aligned) or self.lead <= self.spec.least_lead:
            return self.additive_surrogate
        return self._surrogate(fit if len(fit.data) == len(self.data) else fit.extended(self.data))

    @cached_property
    def additive_surrogate(self) -> Surrogate:
        return self._surrogate(self.additive, self.sign)

    def _surrogate(self, fit: Fit, sign: float = 1.0) -> Surrogate:
        values, sides, classifies = self.data.values, self.data.sides, bool(self.data.sides.all())
        inflation = 1.0 if classifies else self._widening
        extremes = np.array([values.min(), values.max()])
        rests = np.array([(sides < 0).any(), (sides > 0).any()]) | classifies
        by_logs = fit is self.additive and self.law and self.law.logs_output
        warp = fit.warp.continued() if by_logs else fit.warp
        return Surrogate(fit.posterior, warp, sign, inflation, extremes, rests, classifies)

    @property
    def _widening(self) -> float:
        variance = float(np.append(self._squares(np.array(self.errors)), PRIOR_ERRORS**2).mean())
        return max(variance, 1) ** 0.5 if self.spec.tuning.inflate else 1.0
