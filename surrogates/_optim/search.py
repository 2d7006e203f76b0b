"""The best solution of each case by a criterion, from several starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmto.surrogates._base import Array, Mask, Rows, is_continuous, lowest, paired
from pmto.surrogates._optim.criterion import Criterion
from pmto.surrogates._optim.sqp import merit, minimise

OTHER_BASIN = 0.12  # Starts that differ by less in every feature would end alike.
# Of a broken limit, for the first start and the second. One just beyond a limit may well be the
# best, but may also lead to a cheap corner where nothing is feasible.
SCREENING_PRICE, _ = SCREENING_PRICES = 1.0, 1e3
FINAL_PRICE = 3.0  # In multipliers: what is still broken at the end counts against a minimum.
DISCRETE_SWEEPS = 3
LEAST_SPAN = 1e-3  # Of a front, as a share of the objective's scale.
# Takes tasks (n, T) and weights (n, M); returns candidates (n, each, S).
Starts = Callable[[Array, Array], Array]


class Found(NamedTuple):
    x: Array  # (n, S)
    multipliers: Array  # (n, L)
    merit: Array  # (n,)


@dataclass(frozen=True)
class Search:
    """If the criterion's models are ``drawn``, each case starts with the number of its draw."""

    criterion: Criterion
    steps: int
    drawn: bool = False
    held: Mask | None = None  # (V,) or (S,): the features that keep their start's value.
    exact: bool = True  # As in ``minimise``.

    @property
    def held_features(self) -> Mask:
        """(S,)."""
        held = np.zeros(0, dtype=bool) if self.held is None else self.held
        return np.pad(held, (0, self.criterion.domain.n_features - len(held)))

    def best(self, candidates: Array, cases: Array, n_basins: int) -> Found:
        """Descend from one or two (``n_basins``) of each case's ``candidates`` (n, each, S)."""
        count, each, _ = candidates.shape
        # A cautious search can pick its starts by the mean. One that explores cannot.
        values = self._values(paired(candidates, cases), certain=self.criterion.n_std >= 0)
        starts, owners, taken = [], [], np.zeros((count, each), dtype=bool)
        for price in SCREENING_PRICES[:n_basins]:
            scores = np.where(taken, np.inf, merit(values, price).reshape(count, each))
            start = lowest(candidates, scores)
            owners.append(np.flatnonzero(~taken.all(axis=1)))
            starts.append(start[owners[-1]])
            taken |= np.abs(candidates - start[:, None]).max(axis=2) < OTHER_BASIN
        rows = np.concatenate(owners)
        found = self.descend(np.vstack(starts), cases[rows])
        order = np.lexsort((found.merit, rows))
        firsts = order[np.searchsorted(rows[order], np.arange(count))]
        return Found(*(part[firsts] for part in found))

    def descend(self, x: Array, cases: Array) -> Found:
        """Return the local minimum from each row of ``x`` (n, S), as a legal solution."""
        domain = self.criterion.domain
        found = self._minimised(x, cases, relaxed=True)
        if is_continuous(domain):
            return found
        found, active = self._minimised(domain.snap(found.x), cases), np.arange(len(x))
        for _ in range(DISCRETE_SWEEPS):
            if not (others := list(domain.neighbours(found.x[active]))):
                break
            here = found.x[active, None]
            options = np.where(self.held_features, here, np.stack(others, axis=1))
            values = self._values(paired(options, cases[active])).reshape(*options.shape[:2], -1)
            # The real variables will make up for a change of a limit, at its multiplier's price.
            prices = found.multipliers[active, None] * domain.real_features.any()
            excess = values[..., 1:]
            unpriced = SCREENING_PRICE * np.maximum(excess, 0) * (prices == 0)
            scores = values[..., 0] + (prices * excess + unpriced).sum(axis=2)
            scores[(options == here).all(axis=2)] = np.inf
            moved = self._minimised(lowest(options, scores), cases[active])
            better = moved.merit < found.merit[active]
            active = active[better]
            for old, new in zip(found, moved, strict=True):
                old[active] = new[better]
            if not len(active):
                break
        return found

    def with_setting(self, tasks: Array, weights: Array, starts: Starts) -> Array:
        """Return cases: add to each task its weights, and its front's extent from the ends."""
        objectives = self.criterion.objectives
        if (count := len(objectives)) == 1:
            return tasks
        distinct, which = np.unique(tasks, axis=0, return_inverse=True)
        each, corners = distinct.repeat(count, axis=0), np.tile(np.eye(count), (len(distinct), 1))
        scales = np.array([objective.scale for objective in objectives])
        frames = np.tile([*0 * scales, *scales], (len(distinct), 1))
        candidates = starts(each, corners)
        # In rough units the tie-break can hold an end back, so the front's own come second.
        for _ in range(2):
            cases = np.hstack([each, corners, frames.repeat(count, axis=0)])
            ends = self.best(candidates, cases, 1).x
            candidates, costs = ends[:, None], self.criterion.costs(np.hstack([ends, cases]), 0)
            payoffs = costs.reshape(len(distinct), count, count)
            spans = np.maximum(np.ptp(payoffs, axis=1), LEAST_SPAN * scales)
            frames = np.hstack([payoffs.min(axis=1), spans])
        return np.hstack([tasks, weights, frames[which]])

    def scores(self, candidates: Array, cases: Array) -> Array:
        values = self._values(paired(candidates, cases), certain=True)
        return merit(values, SCREENING_PRICE).reshape(candidates.shape[:2])

    def _program(self, x: Array, cases: Array) -> Callable[[Array, Rows], tuple[Array, Array]]:
        criterion, choices = self.criterion, x[:, self.criterion.domain.n_ordered :]
        if not self.drawn:
            return criterion.program(np.hstack([choices, cases]))
        return criterion.program(np.hstack([choices, cases[:, 1:]]), cases[:, 0].astype(np.intp))

    def _values(self, rows: Array, certain: bool = False) -> Array:
        if not self.drawn:
            return self.criterion.values(rows, certain=certain)
        column = self.criterion.domain.n_features
        return self.criterion.values(np.delete(rows, column, 1), rows[:, column].astype(np.intp))

    def _minimised(self, x: Array, cases: Array, relaxed: bool = False) -> Found:
        domain = self.criterion.domain
        size = domain.n_ordered
        free = (relaxed | domain.real_features) & ~self.held_features[:size]
        ordered, multipliers = minimise(
            self._program(x, cases), x[:, :size], self.steps, free, exact=self.exact
        )
        x = np.hstack([ordered, x[:, size:]])
        prices = np.maximum(FINAL_PRICE * multipliers, 10 * SCREENING_PRICE * (multipliers == 0))
        return Found(x, multipliers, merit(self._values(np.hstack([x, cases])), prices))
