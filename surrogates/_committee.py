"""A few candidate models, and the choice among them by how well each foretold new rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmto.surrogates._arrays import prefixed, under
from pmto.surrogates._fit import Fit
from pmto.surrogates._hyper import Form, Layout
from pmto.surrogates._warp import Array, Rows
from pmto.surrogates._x import X

FORMS = {
    "sliding": Form(varying=False),
    "bending": Form(),
    "plain": Form(aligned=False, warped=False, rough=False, varying=False),
    "warped": Form(aligned=False, varying=False),
}
FITTED = ("vector", "shifts", "slopes", "extra_noise")
FIRST_ROWS = 30
JUDGED_SHARE, JUDGED_LEAST, JUDGED_MOST = 0.3, 20, 1000
RESTART_BELOW_ROWS = 400
SCAN_BELOW_ROWS = 1500
# In nats a row. With equal forecasts an aligned model gives the better answers.
PLAIN_HANDICAP = X.get("handicap", 0.4)


@dataclass(frozen=True)
class Candidate:
    """``forecasts`` has a row of ``Fit.forecast`` for each recent row, made before it was seen."""

    fit: Fit
    forecasts: Array

    @cached_property
    def surprise(self) -> float:
        """The mean negative log density of the forecasts: Student's t at its best scale."""
        if not len(self.forecasts):
            return 0.0
        errors, units = self.forecasts.T
        scales = np.geomspace(0.2, 10, 12)[:, None]
        losses = 2.5 * np.log1p(np.square(np.clip(errors, -1e9, 1e9) / scales) / 4) + np.log(scales)
        handicap = 0 if self.fit.layout.form.aligned else PLAIN_HANDICAP
        return float(losses.mean(axis=1).min() + units.mean()) + handicap

    def tested_on(self, inputs: Array, costs: Array) -> Candidate:
        old = len(self.fit.costs)
        judged = int(np.clip(JUDGED_SHARE * len(costs), JUDGED_LEAST, JUDGED_MOST))
        new = slice(max(old, len(costs) - judged), None)
        forecasts = np.vstack([self.forecasts, self.fit.forecast(inputs[new], costs[new])])
        return Candidate(self.fit.extended(inputs, costs), forecasts[-judged:])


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
        names = (
            X.get("forms", ("sliding", "bending", "plain"))
            if aligned and n_ordered
            else ("warped", "plain")
        )
        order = rng.permutation(len(costs))
        first = order[: FIRST_ROWS if len(costs) > 2 * FIRST_ROWS else None]
        candidates = {}
        for name in names:
            fit = Fit.start(FORMS[name], inputs[first], costs[first], n_ordered, rng, device)
            candidates[name] = Candidate(fit.refined(3, 10, rng), np.empty((0, 2)))
        return cls(candidates)._grown_in_stages(inputs, costs, order, rng)

    @property
    def n_rows(self) -> int:
        return len(self.leader.fit.costs)

    @property
    def leader(self) -> Candidate:
        return min(self.candidates.values(), key=lambda candidate: candidate.surprise)

    def updated(self, inputs: Array, costs: Array, rng: np.random.Generator) -> Committee:
        """Take in the rows that follow those already fitted."""
        old = self.n_rows
        if len(costs) == old:
            return self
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
        tested = {name: c.tested_on(inputs, costs) for name, c in self.candidates.items()}
        ranked = sorted(tested, key=lambda name: tested[name].surprise)
        aligned = [name for name in ranked if FORMS[name].aligned]
        scan = len(costs) < SCAN_BELOW_ROWS
        for name, candidate in tested.items():
            fit = candidate.fit
            if name not in aligned:
                fit = fit.refined(1, 14, rng)
            elif name == aligned[0] or not X.get("lazy", 1):
                fit = fit.refined(3, 7, rng, scan)
            else:
                fit = fit.refined(X.get("lr2", 1), 7, rng, scan)
            restart = len(costs) < RESTART_BELOW_ROWS and self.n_rounds % 3 == 2
            if restart and name in aligned and (name == aligned[-1] or not X.get("lazy", 1)):
                fresh = Fit.start(FORMS[name], inputs, costs, fit.shifts.shape[1], rng, fit.device)
                fresh = fresh.refined(2, 8, rng, True).refined(3, 7, rng, True)
                fit = min(fit, fresh, key=lambda option: option.loss)
            tested[name] = replace(candidate, fit=fit)
        return Committee(tested, self.n_rounds + 1)

    def to_arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"n_rounds": np.array(self.n_rounds)}
        for name, candidate in self.candidates.items():
            fitted = {field: getattr(candidate.fit, field) for field in FITTED}
            arrays |= prefixed(name, fitted | {"forecasts": candidate.forecasts})
        return arrays | {"names": np.array(list(self.candidates))}

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, Any], inputs: Array, costs: Array, device: str
    ) -> Committee | None:
        """Return ``None`` for arrays of another layout: they are a cache, and can be refitted."""
        candidates = {}
        for name in map(str, arrays.get("names", ())):
            stored = under(name, arrays)
            if name not in FORMS or set(stored) != {*FITTED, "forecasts"}:
                return None
            count, n_ordered = stored["shifts"].shape
            layout = Layout(FORMS[name], n_ordered, inputs.shape[1] - n_ordered)
            if stored["vector"].shape != layout.start.shape or count > len(costs):
                return None
            fitted = {field: stored[field] for field in FITTED}
            fit = Fit(layout, inputs[:count], costs[:count], device=device, **fitted)
            candidates[name] = Candidate(fit, stored["forecasts"])
        return cls(candidates, int(arrays["n_rounds"])) if candidates else None


def _next_stage(count: int) -> int:
    return 10 + int(count * (1.3 if count < 1000 else 2))
