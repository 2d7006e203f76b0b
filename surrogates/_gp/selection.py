"""A few candidate models, and the choice among them by leave-one-out prediction."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmto.surrogates._base.serialise import prefixed, under
from pmto.surrogates._gp.aligned import Fit
from pmto.surrogates._gp.hyperparameters import Form, Layout
from pmto.surrogates._gp.posterior import BASIS_ROWS
from pmto.surrogates._predict.warp import Array, Rows

FORMS = {
    "sliding": Form(varying=False),
    "bending": Form(),
    "plain": Form(aligned=False, warped=False, rough=False, varying=False),
    "warped": Form(aligned=False, varying=False),
}
WITH_SHIFTS, WITHOUT_SHIFTS = ("sliding", "bending", "plain"), ("warped", "plain")
FITTED = ("vector", "shifts", "slopes", "extra_noise")
FIRST_ROWS, SETTLING_ROUNDS = 30, 4
RESTART_BELOW_ROWS = 400
SCAN_BELOW_ROWS = 1500
# In nats a row. With equal forecasts an aligned model gives the better answers.
PLAIN_HANDICAP = 0.35
HOPELESS_GAP = 0.7  # On many rows, a candidate so far behind is not worth its time.


def surprise(fit: Fit) -> float:
    """The mean negative log density of each cost given the others: Student's t at its best scale.

    Forecasts of new rows would judge unfairly: those rows lie where the leader erred most.
    """
    errors, units = fit.left_out().T
    scales = np.geomspace(0.2, 10, 12)[:, None]
    losses = 2.5 * np.log1p(np.square(np.clip(errors, -1e9, 1e9) / scales) / 4) + np.log(scales)
    handicap = 0 if fit.layout.form.aligned else PLAIN_HANDICAP
    return float(losses.mean(axis=1).min() + units.mean()) + handicap


@dataclass(frozen=True)
class Candidate:
    fit: Fit
    surprise: float


@dataclass(frozen=True)
class Committee:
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
    ) -> Committee:
        """Fit from nothing. ``inputs`` are rows of (solution, task) features."""
        names = WITH_SHIFTS if aligned and n_ordered else WITHOUT_SHIFTS
        order = rng.permutation(len(costs))
        first = order[: FIRST_ROWS if len(costs) > 2 * FIRST_ROWS else None]
        candidates = {}
        for name in names:
            fit = Fit.start(FORMS[name], inputs[first], costs[first], n_ordered, rng, device)
            fit = fit.refined(3, 10, rng)
            candidates[name] = Candidate(fit, surprise(fit))
        committee = cls(candidates)._grown_in_stages(inputs, costs, order, rng)
        # A table that arrives whole has had fewer rounds than a run of its length would have.
        if aligned and 4 * inputs.shape[1] + FIRST_ROWS < len(costs) < SCAN_BELOW_ROWS:
            for _ in range(SETTLING_ROUNDS):
                committee = committee._round(inputs, costs, rng)
        return committee

    @property
    def n_rows(self) -> int:
        return len(self.leader.costs)

    @property
    def leader(self) -> Fit:
        return min(self.candidates.values(), key=lambda candidate: candidate.surprise).fit

    def updated(self, inputs: Array, costs: Array, rng: np.random.Generator) -> Committee:
        """Take in the rows that follow those already fitted."""
        old = self.n_rows
        if len(costs) <= _next_stage(old):
            return self._round(inputs, costs, rng)
        order = np.concatenate([np.arange(old), old + rng.permutation(len(costs) - old)])
        return self._grown_in_stages(inputs, costs, order, rng)

    def _grown_in_stages(
        self, inputs: Array, costs: Array, order: Rows, rng: np.random.Generator
    ) -> Committee:
        """Take in many rows a share at a time, shuffled, since a table may well be sorted."""
        committee = self
        while committee.n_rows < len(costs):
            rows = order[: _next_stage(committee.n_rows)]
            committee = committee._round(inputs[rows], costs[rows], rng)
        back = np.argsort(order)
        candidates = {
            n: replace(c, fit=c.fit.reordered(back)) for n, c in committee.candidates.items()
        }
        return Committee(candidates, committee.n_rounds)

    def _round(self, inputs: Array, costs: Array, rng: np.random.Generator) -> Committee:
        ranked = sorted(self.candidates, key=lambda name: self.candidates[name].surprise)
        aligned = [name for name in ranked if FORMS[name].aligned]
        restart = len(costs) < RESTART_BELOW_ROWS and self.n_rounds % 3 == 2
        scan, candidates = len(costs) < SCAN_BELOW_ROWS, {}
        for name, candidate in self.candidates.items():
            fit = candidate.fit.extended(inputs, costs)
            if name in aligned:
                fit = fit.refined(3 if name == aligned[0] else 1, 7, rng, scan)
            else:
                fit = fit.refined(1, 14, rng)
            if restart and aligned[-1:] == [name]:
                fresh = Fit.start(FORMS[name], inputs, costs, fit.shifts.shape[1], rng, fit.device)
                fresh = fresh.refined(2, 8, rng, scan).refined(3, 7, rng, scan)
                fit = min(fit, fresh, key=lambda option: option.loss)
            options = [fit]
            if aligned[:1] == [name] and scan and not restart and (tamed := fit.reined_in()):
                options.append(tamed.refined(3, 7, rng, scan))
            judged = (Candidate(option, surprise(option)) for option in options)
            candidates[name] = min(judged, key=lambda candidate: candidate.surprise)
        if len(costs) > BASIS_ROWS:
            limit = min(candidate.surprise for candidate in candidates.values()) + HOPELESS_GAP
            candidates = {name: c for name, c in candidates.items() if c.surprise <= limit}
        return Committee(candidates, self.n_rounds + 1)

    def to_arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"n_rounds": np.array(self.n_rounds)}
        arrays["rows"] = np.array(_fingerprint(self.leader.inputs))
        for name, candidate in self.candidates.items():
            fitted = {field: getattr(candidate.fit, field) for field in FITTED}
            arrays |= prefixed(name, fitted | {"surprise": np.array(candidate.surprise)})
        return arrays | {"names": np.array(list(self.candidates))}

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, Any], inputs: Array, costs: Array, device: str
    ) -> Committee | None:
        """Return ``None`` for arrays of other rows or another layout: they are only a cache."""
        candidates = {}
        for name in map(str, arrays.get("names", ())):
            stored = under(name, arrays)
            if name not in FORMS or set(stored) != {*FITTED, "surprise"}:
                return None
            count, n_ordered = stored["shifts"].shape
            layout = Layout(FORMS[name], n_ordered, inputs.shape[1] - n_ordered)
            if stored["vector"].shape != layout.start.shape or count > len(costs):
                return None
            if arrays.get("rows") != _fingerprint(inputs[:count]):
                return None
            fitted = {field: stored[field] for field in FITTED}
            fit = Fit(layout, inputs[:count], costs[:count], device=device, **fitted)
            candidates[name] = Candidate(fit, float(stored["surprise"]))
        return cls(candidates, int(arrays["n_rounds"])) if candidates else None


def _fingerprint(inputs: Array) -> int:
    return zlib.crc32(inputs.round(6).tobytes())


def _next_stage(count: int) -> int:
    return 10 + int(count * (1.3 if count < 1000 else 2))
