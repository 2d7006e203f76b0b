"""A few candidate models, and the choice among them by leave-one-out prediction."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmto.surrogates._base import DEFAULT_FIT, Array, FitTuning, Rows, prefixed, under
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.hyperparameters import HyperparameterSpace, ModelSpec
from pmto.surrogates._gp.posterior import MOST_INDUCING_POINTS

SPECS = {
    "aligned": ModelSpec(varying=False),
    "aligned_varying": ModelSpec(),
    "rbf": ModelSpec(aligned=False, warped=False, rough=False, varying=False),
    "warped": ModelSpec(aligned=False, varying=False),
}
# Studies hold these keys. With others, a stored study would refit, and resume differently.
SAVED_SPECS = {
    "aligned": "sliding",
    "aligned_varying": "bending",
    "rbf": "plain",
    "warped": "warped",
}
SAVED_FIELDS = {
    "theta": "vector",
    "shifts": "shifts",
    "slopes": "slopes",
    "extra_noise": "extra_noise",
}
SAVED_SCORE = "surprise"


def loo_nlpd(fit: AlignedFit) -> float:
    """The mean negative log density of each cost given the others: Student's t at its best scale.

    Forecasts of new rows would judge unfairly: those rows lie where the best model erred most.
    """
    errors, units = fit.standardised_loo_residuals().T
    handicap = 0 if fit.space.spec.aligned else fit.tuning.unaligned_handicap
    return neg_log_density(errors, units) + handicap


def neg_log_density(errors: Array, units: Array) -> float:
    """Score standardised ``errors`` (n,), each in a unit whose log is in ``units`` (n,)."""
    scales = np.geomspace(0.2, 10, 12)[:, None]
    losses = 2.5 * np.log1p(np.square(np.clip(errors, -1e9, 1e9) / scales) / 4) + np.log(scales)
    return float(losses.mean(axis=1).min() + units.mean())


@dataclass(frozen=True)
class Candidate:
    fit: AlignedFit
    loo_nlpd: float


@dataclass(frozen=True)
class ModelSelector:
    """The candidates by name. ``best`` is the one with the least ``loo_nlpd``; none are averaged.

    Throughout, ``inputs`` is (n, D) and ``costs`` (n,), and they begin with the rows already
    fitted.
    """

    candidates: dict[str, Candidate]
    n_rounds: int = 0

    @classmethod
    def fitted(
        cls,
        inputs: Array,
        costs: Array,
        n_ordered: int,
        rng: np.random.Generator,
        *,
        aligned: bool = True,
        device: str = "cpu",
        tuning: FitTuning = DEFAULT_FIT,
    ) -> ModelSelector:
        """Fit from nothing."""
        names = tuning.specs if aligned and n_ordered else tuning.unaligned_specs
        order = rng.permutation(len(costs))
        first = order[: tuning.first_rows if len(costs) > 2 * tuning.first_rows else None]
        candidates = {}
        for name in names:
            fit = AlignedFit.start(
                SPECS[name], inputs[first], costs[first], n_ordered, rng, device, tuning
            )
            fit = fit.refined(3, 10, rng)
            candidates[name] = Candidate(fit, loo_nlpd(fit))
        selector = cls(candidates).grown_in_stages(inputs, costs, order, rng)
        # A table that arrives whole has had fewer rounds than a run of its length would have.
        if (
            aligned
            and 4 * inputs.shape[1] + tuning.first_rows < len(costs) < tuning.scan_below_rows
        ):
            for _ in range(tuning.settling_rounds):
                selector = selector.after_round(inputs, costs, rng)
        return selector

    @property
    def tuning(self) -> FitTuning:
        return self.best.tuning

    @property
    def n_rows(self) -> int:
        return len(self.best.costs)

    @property
    def best(self) -> AlignedFit:
        return min(self.candidates.values(), key=lambda candidate: candidate.loo_nlpd).fit

    def updated(self, inputs: Array, costs: Array, rng: np.random.Generator) -> ModelSelector:
        """Take in the rows that follow those already fitted."""
        old = self.n_rows
        if len(costs) <= _next_stage(old):
            return self.after_round(inputs, costs, rng)
        order = np.concatenate([np.arange(old), old + rng.permutation(len(costs) - old)])
        return self.grown_in_stages(inputs, costs, order, rng)

    def grown_in_stages(
        self, inputs: Array, costs: Array, order: Rows, rng: np.random.Generator
    ) -> ModelSelector:
        """Take in many rows a share at a time, in ``order`` (n,), since a table may be sorted."""
        selector = self
        while selector.n_rows < len(costs):
            rows = order[: _next_stage(selector.n_rows)]
            selector = selector.after_round(inputs[rows], costs[rows], rng)
        back = np.argsort(order)
        candidates = {
            n: replace(c, fit=c.fit.reordered(back)) for n, c in selector.candidates.items()
        }
        return ModelSelector(candidates, selector.n_rounds)

    def after_round(self, inputs: Array, costs: Array, rng: np.random.Generator) -> ModelSelector:
        """Take in the new rows, refine every candidate, and try the ways out of a local optimum."""
        tuning = self.tuning
        ranked = sorted(self.candidates, key=lambda name: self.candidates[name].loo_nlpd)
        aligned = [name for name in ranked if SPECS[name].aligned]
        restart_due = (self.n_rounds + 1) % tuning.restart_period == 0
        restart = tuning.restart and restart_due and len(costs) < tuning.restart_below_rows
        scan = len(costs) < tuning.scan_below_rows
        reset = tuning.reset_diverged_shifts and scan and not restart
        candidates = {}
        for name, candidate in self.candidates.items():
            fit = candidate.fit.append_data(inputs, costs)
            if name in aligned:
                fit = fit.refined(3 if name == aligned[0] else 1, 7, rng, scan)
            else:
                fit = fit.refined(1, 14, rng)
            if restart and aligned[-1:] == [name]:
                n_ordered = fit.shifts.shape[1]
                fresh = AlignedFit.start(
                    SPECS[name], inputs, costs, n_ordered, rng, fit.device, tuning
                )
                fresh = fresh.refined(2, 8, rng, scan).refined(3, 7, rng, scan)
                fit = min(fit, fresh, key=lambda option: option.loss)
            options = [fit]
            if reset and aligned[:1] == [name] and (mended := fit.reset_diverged_shifts()):
                options.append(mended.refined(3, 7, rng, scan))
            judged = (Candidate(option, loo_nlpd(option)) for option in options)
            candidates[name] = min(judged, key=lambda candidate: candidate.loo_nlpd)
        if len(costs) > MOST_INDUCING_POINTS:
            limit = min(candidate.loo_nlpd for candidate in candidates.values()) + tuning.drop_gap
            candidates = {name: c for name, c in candidates.items() if c.loo_nlpd <= limit}
        return ModelSelector(candidates, self.n_rounds + 1)

    def to_arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"n_rounds": np.array(self.n_rounds)}
        arrays["rows"] = np.array(_fingerprint(self.best.inputs))
        for name, candidate in self.candidates.items():
            fitted = {key: getattr(candidate.fit, field) for field, key in SAVED_FIELDS.items()}
            arrays |= prefixed(
                SAVED_SPECS[name], fitted | {SAVED_SCORE: np.array(candidate.loo_nlpd)}
            )
        return arrays | {"names": np.array([SAVED_SPECS[name] for name in self.candidates])}

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, Any], inputs: Array, costs: Array, device: str, tuning: FitTuning
    ) -> ModelSelector | None:
        """Return ``None`` for arrays of other rows or another layout: they are only a cache."""
        candidates = {}
        names = {key: name for name, key in SAVED_SPECS.items()}
        for saved in map(str, arrays.get("names", ())):
            name, stored = names.get(saved), under(saved, arrays)
            if name is None or set(stored) != {*SAVED_FIELDS.values(), SAVED_SCORE}:
                return None
            count, n_ordered = stored["shifts"].shape
            space = HyperparameterSpace(SPECS[name], n_ordered, inputs.shape[1] - n_ordered)
            if stored["vector"].shape != space.start.shape or count > len(costs):
                return None
            if arrays.get("rows") != _fingerprint(inputs[:count]):
                return None
            fitted = {field: stored[key] for field, key in SAVED_FIELDS.items()}
            fit = AlignedFit(
                space, inputs[:count], costs[:count], device=device, tuning=tuning, **fitted
            )
            candidates[name] = Candidate(fit, float(stored[SAVED_SCORE]))
        return cls(candidates, int(arrays["n_rounds"])) if candidates else None


def _fingerprint(inputs: Array) -> int:
    return zlib.crc32(inputs.round(6).tobytes())


def _next_stage(count: int) -> int:
    return 10 + int(count * (1.3 if count < 1000 else 2))
