"""The search for each task's best solution on an acquisition, within the feasible region."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import (
    Array,
    Domain,
    Mask,
    Rows,
    Score,
    is_continuous,
    lowest,
    paired,
    scored,
)
from pmto.surrogates._legacy.acquisition import Acquisition
from pmto.surrogates._legacy.bfgs import descend
from pmto.surrogates._legacy.feasibility import FeasibleRegion
from pmto.surrogates._legacy.mean import PosteriorMean


@dataclass(frozen=True)
class AcquisitionOptimizer:
    """Local searches from several starts. Throughout, ``tasks`` is (n, T)."""

    acquisition: Acquisition
    domain: Domain
    boundary: FeasibleRegion | None = None

    def score(self, inputs: Array) -> Array:
        """Return the values (n,) at ``inputs`` (n, D), with the infeasible ranked last."""
        values = self.acquisition.values(inputs)
        return values + self.boundary.infeasibility_penalty(inputs) if self.boundary else values

    def best_of(self, candidates: Array, tasks: Array) -> Array:
        """Return the best (n, S) of each task's ``candidates`` (n, k, S)."""
        return lowest(candidates, scored(self.score, candidates, tasks))

    def select_starts(
        self, candidates: Array, tasks: Array, count: int, apart: float = 0.1
    ) -> Array:
        """Return the best (n, count, S) of ``candidates`` (n, k, S), ``apart`` where possible."""
        scores, chosen = scored(self.score, candidates, tasks), []
        for _ in range(count):
            chosen.append(lowest(candidates, scores))
            scores = scores + 1e6 * (np.abs(candidates - chosen[-1][:, None]).max(axis=2) < apart)
        return np.stack(chosen, axis=1)

    def local_search_each(self, candidates: Array, tasks: Array, steps: int) -> Array:
        """Search from every one of ``candidates`` (n, k, S), and return that shape."""
        rows, size = paired(candidates, tasks), candidates.shape[2]
        return self.local_search(rows[:, :size], rows[:, size:], steps).reshape(candidates.shape)

    def local_search(self, x: Array, tasks: Array, steps: int) -> Array:
        """Descend from ``x`` (n, S) with integers relaxed; round, climb, descend on the reals."""
        x = self._descend(x, tasks, steps, True)
        if not is_continuous(self.domain):
            x = climb(self.score, self.domain, x, tasks)
            x = self.local_search_reals(x, tasks, steps)
        return x

    def local_search_reals(self, x: Array, tasks: Array, steps: int) -> Array:
        """Descend from ``x`` (n, S) with its integers and choices held."""
        return self._descend(x, tasks, steps, self.domain.real_features)

    def _descend(self, x: Array, tasks: Array, steps: int, free: Mask | bool) -> Array:
        """Descend from ``x`` (n, S) along the ``free`` (V,) features."""
        size, boundary = self.domain.n_ordered, self.boundary
        if not size or not np.any(free):
            return x
        context = np.hstack([x[:, size:], tasks])
        slope = self.acquisition.fix_context(context)

        def penalised(ordered: Array, rows: Rows) -> tuple[Array, Array]:
            values, gradients = slope(ordered, rows)
            if boundary is None:
                return values, gradients
            smooth_penalty, push = boundary.smooth_penalty(np.hstack([ordered, context[rows]]))
            return values + smooth_penalty, gradients + push[:, :size]

        x = np.hstack([descend(penalised, x[:, :size], steps, free=free)[0], x[:, size:]])
        return self.project_feasible(x, tasks, free)

    def project_feasible(self, x: Array, tasks: Array, free: Mask | bool = True) -> Array:
        """Move ``x`` (n, S) into the feasible region along the ``free`` (V,) features."""
        if self.boundary is None:
            return x
        return self.boundary.project(x, tasks, np.ones(self.domain.n_ordered) * free)


def apply_shifts(posterior_mean: PosteriorMean, aligned: Array, tasks: Array) -> Array:
    """Turn ``aligned`` solutions (n, k, S) into solutions for ``tasks`` (n, T)."""
    size, (count, each, _) = posterior_mean.n_ordered, aligned.shape
    if aligned.shape[2] == size:
        shifts = posterior_mean.shift(tasks)[:, None]
    else:
        shifts = posterior_mean.shift(paired(aligned, tasks)[:, size:]).reshape(count, each, size)
    return np.concatenate(
        [np.clip(aligned[..., :size] + shifts, 0, 1), aligned[..., size:]], axis=2
    )


def climb(score: Score, domain: Domain, x: Array, tasks: Array, sweeps: int = 4) -> Array:
    """Round to legal points, then change one integer or choice at a time while that helps.

    ``x`` is (n, S), and ``tasks`` (n, T).
    """
    x, active = domain.snap(x), np.arange(len(x))
    for _ in range(0 if is_continuous(domain) else sweeps):
        options = np.stack([x[active], *domain.neighbours(x[active])], axis=1)
        scores = scored(score, options, tasks[active])
        x[active] = lowest(options, scores)
        active = active[scores.argmin(axis=1) > 0]
        if not len(active):
            break
    return x
